// SMB, served by Samba on the guest's loopback. This runs only in the guest.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { readFileSync } from "../../src/fs/mod.ts";
import { sh, tempDirectory } from "../support/files.ts";
import { exec, started, until } from "../support/processes.ts";
import { test } from "../support/test.ts";

const SECONDS = 8;

/** Returns two mounts of one share, which are two clients. The guest is thrown away afterwards. */
async function twoClients() {
  const directory = tempDirectory();
  const share = directory.at("share");
  directory.write("share/file", "x".repeat(4096));
  const settings = directory.write(
    "smb.conf",
    `[global]
    interfaces = 127.0.0.1
    bind interfaces only = yes
    map to guest = bad user
    guest account = root
    load printers = no
    [share]
    path = ${share}
    guest ok = yes
    read only = no
    # With a lease, a client would answer for locks by itself.
    oplocks = no`,
  );
  fs.mkdirSync("/run/samba", { recursive: true });
  sh(
    "modprobe",
    "--all",
    "cifs",
    "nls_utf8",
    "md5",
    "hmac",
    "cmac",
    "sha512_generic",
    "gcm",
    "ccm",
  );
  sh("sh", "-c", 'smbd --configfile "$1" > /dev/null 2>&1', "sh", settings);
  const mounts = ["one", "two"].map((name) => directory.at(name));
  const options = "ip=127.0.0.1,username=guest,password=,sec=none,nosharesock";
  for (const path of mounts) {
    fs.mkdirSync(path);
    const mount = [
      "mount",
      "--internal-only",
      "-t",
      "cifs",
      "-o",
      options,
      "//127.0.0.1/share",
      path,
    ];
    await until(() => exec(mount).status === 0);
  }
  return mounts;
}

test("reading on SMB fails no write of another client", async () => {
  const [reading, writing] = await twoClients();
  const program = `
    const fs = require("node:fs");
    const fd = fs.openSync(process.argv[1], "r+");
    const counts = { writes: 0, failures: 0 };
    console.log("ready");
    for (const end = Date.now() + ${SECONDS * 1000}; Date.now() < end; counts.writes++) {
      try { fs.writeSync(fd, "y", 0); } catch { counts.failures++; }
    }
    console.log(JSON.stringify(counts));`;
  await using writer = await started(["bun", "-e", program, `${writing}/file`]);
  let reads = 0;
  for (const end = Date.now() + SECONDS * 1000; Date.now() < end; reads++) {
    assertEquals(readFileSync(`${reading}/file`).length, 4096);
  }
  await writer.exited;
  const { writes, failures } = JSON.parse(writer.printed.stdout.split("\n")[1]);
  assert(reads > 20 && writes > 20, `${reads} reads and ${writes} writes`);
  assertEquals(failures, 0);
});
