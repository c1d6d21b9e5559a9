// NFS 4, served by the guest's own kernel on its loopback. These run only in the guest.
import fs from "node:fs";
import { assert, assertEquals, assertMatch } from "@std/assert";
import * as lib from "../../mod.ts";
import { PAGECACHE, report } from "../support/command.ts";
import {
  assertContents,
  coldFile,
  contents,
  fincore,
  held,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { resultOf } from "../support/preload.ts";
import { lockedBy, started, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

let server;

/** The guest is thrown away afterwards, so its server is started once and never stopped. */
function nfs() {
  if (server) return server;
  const directory = tempDirectory();
  const [exported, mounted] = [directory.at("exported"), directory.at("mounted")];
  fs.mkdirSync(`${exported}/nested`, { recursive: true });
  fs.mkdirSync(mounted);
  sh("mount", "-t", "tmpfs", "tmpfs", `${exported}/nested`);
  sh("modprobe", "--all", "nfsd", "nfsv4");
  sh("mount", "-t", "nfsd", "nfsd", "/proc/fs/nfsd");
  sh(
    "exportfs",
    "-o",
    "rw,no_root_squash,no_subtree_check,fsid=0,crossmnt",
    `127.0.0.1:${exported}`,
  );
  sh("exportfs", "-o", "rw,no_root_squash,no_subtree_check,fsid=1", `127.0.0.1:${exported}/nested`);
  sh("rpc.mountd", "--no-nfs-version", "3");
  sh("rpc.nfsd", "--no-nfs-version", "3", "--grace-time", "10", "--lease-time", "10");
  sh(
    "mount",
    "-t",
    "nfs4",
    "-o",
    "addr=127.0.0.1,clientaddr=127.0.0.1",
    "--internal-only",
    "127.0.0.1:/",
    mounted,
  );
  server = { exported, mounted };
  return server;
}

test("measuring, prefetch and evict are exact on NFS", async () => {
  using file = coldFile(12 * MiB, nfs().mounted);
  await lib.prefetch(file.path, { offset: MiB, length: 2 * MiB });
  assertPages(await lib.cachedRanges(file.path), [{ offset: MiB, length: 2 * MiB }]);
  assertPages([(await lib.residency(file.path)).cached, fincore(file.path)], [512, 512]);
  const pages = 12 * MiB / PAGE;
  assertPages([(await lib.prefetch(file.path)).after, fincore(file.path)], [pages, pages]);
  assertEquals([(await lib.evict(file.path)).after, fincore(file.path)], [0, 0]);
});

test("a stream and a copy on NFS leave the cache as it was", async () => {
  using file = coldFile(24 * MiB, nfs().mounted);
  // Other tests warm and check a range by writing to it. NFS may drop a file's cache after a write.
  await lib.prefetch(file.path, { offset: 8 * MiB, length: MiB });
  await assertContents(lib.readUncached(file.path), 0, 24 * MiB);
  const reader = lib.readUncached(file.path).getReader();
  for (let chunks = 0; chunks < 16; chunks++) await reader.read();
  await reader.cancel();
  const copy = file.directory.at("copy");
  await lib.copyUncached(file.path, copy, { sync: true });
  assertEquals(fincore(copy), 0);
  assertPages(fincore(file.path), MiB / PAGE);
  assertMatch(sh("vmtouch", "-p", "8M-9M", file.path), /Resident Pages: 256\/256 /);
  sh("cmp", file.path, copy);
});

test("status and snapshot do not force another process's data to the server", async () => {
  const { exported, mounted } = nfs();
  fs.mkdirSync(`${mounted}/logs`);
  // Closing any copy of a writable descriptor flushes, so the writer may start no other program.
  const program = `
    const fs = require("node:fs");
    fs.writeSync(fs.openSync(process.argv[1], "w"), Buffer.alloc(${MiB}, "x"));
    console.log("written");
    setInterval(() => {}, 1000);`;
  await using _writer = await started(["bun", "-e", program, `${mounted}/logs/dirty`]);
  const sizeOnServer = () => fs.statSync(`${exported}/logs/dirty`).size;
  assertEquals(sizeOnServer(), 0);
  assertPages(report(["status", `${mounted}/logs`]).total.cached, MiB / PAGE);
  sh(...PAGECACHE, "snapshot", `${mounted}/logs/dirty`);
  assertEquals(sizeOnServer(), 0);
  // An ordinary stat does, which shows that this test can tell.
  sh("stat", `${mounted}/logs/dirty`);
  assertEquals(sizeOnServer(), MiB);
});

test("a lock on NFS holds, and lets go of a file that is replaced", async () => {
  using file = coldFile(MiB, nfs().mounted);
  const { directory } = file;
  await using lock = await started([...PAGECACHE, "lock", directory.path]);
  assertEquals(held(file.path), MiB / PAGE);
  for (const size of [2 * MiB, 3 * MiB, 4 * MiB]) {
    fs.renameSync(directory.write("next", contents(0, size)), file.path);
    await until(() => lockedBy(lock.pid) === size);
  }
  await until(() => fs.readdirSync(directory.path).length === 1);
  assertEquals(held(file.path), 4 * MiB / PAGE);
});

test("-x finds the files of an automount point that is named", () => {
  const { exported, mounted } = nfs();
  fs.writeFileSync(`${exported}/nested/inside`, "x");
  const isMounted = () => fs.readFileSync("/proc/mounts", "utf8").includes(`${mounted}/nested`);
  assert(!isMounted());
  assertEquals([report(["status", "-x", `${mounted}/nested`]).total.files, isMounted()], [1, true]);
});

test("under the preload, a full export fails the program's own write or close, and a scan goes", () => {
  const { exported, mounted } = nfs();
  sh("mount", "-o", "remount,size=12m", `${exported}/nested`);
  const codes = resultOf(
    `const data = Buffer.alloc(MiB);
    fs.writeFileSync("../whole", Buffer.alloc(12 * MiB));
    const writers = [
      (name) => pipeline(Array(16).fill(data), fs.createWriteStream(name)),
      async (name) => {
        // Bun's own close hides its error, so the descriptor is synced.
        await using handle = await fs.promises.open(name, "w");
        for (let count = 0; count < 16; count++) await handle.write(data);
        await handle.sync();
      },
    ];
    const codes = [];
    for (const write of writers) {
      codes.push(await codeOf(async () => {
        await write("out");
        await using again = await fs.promises.open("out", "r+");
        await again.sync();
      }));
      fs.rmSync("out");
    }
    return codes;`,
    `${mounted}/nested`,
  );
  assertEquals([codes, fincore(`${mounted}/whole`)], [["ENOSPC", "ENOSPC"], 0]);
});
