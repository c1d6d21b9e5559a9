// The pages that must stay under the preload, and some that it has to find although they hide.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { assertAtMost } from "../support/bounds.ts";
import {
  assertCached,
  coldFile,
  fincore,
  makeCold,
  makeTreeCold,
  MiB,
  opened,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { setLock } from "../support/locks.ts";
import { overlay, smallDisk } from "../support/mounts.ts";
import {
  ASK_FINCORE,
  COUNT_FETCHED,
  OWN_FUNCTIONS,
  resultOf,
  withEnv,
} from "../support/preload.ts";
import { entryOf, traced } from "../support/processes.ts";
import { assertFetched, assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const SIZE = 24 * MiB;
const LIBRARY = `const lib = await import("${entryOf("mod.ts")}");`;

const assertHot = (file) => assertPages(fincore(file.path), SIZE / PAGE);

on("deno")("an open with createNew that fails leaves a hot file hot", () => {
  using file = warmFile(SIZE);
  resultOf(
    `await codeOf(() => Deno.open("data.bin", { write: true, createNew: true }));
    using file = await Deno.open("data.bin", { write: true });
    await file.write(new Uint8Array(1));
    await pause(300);`,
    file.directory.path,
  );
  assertHot(file);
});

test("a hot file that is rewritten stays hot, and a cold one stays cold", () => {
  for (
    const write of [
      "await own.write",
      "fs.writeFileSync",
      `await (await import("node:util")).promisify(fs.writeFile)`,
    ]
  ) {
    using file = coldFile(SIZE);
    file.warm(8 * MiB, 16 * MiB);
    resultOf(`${OWN_FUNCTIONS} ${write}("data.bin", Buffer.alloc(${SIZE}));`, file.directory.path);
    assertCached(file, [8 * MiB, 16 * MiB]);
  }
});

test("what is prefetched stays, although the file has just been named or is being read", () => {
  const beginnings = [
    `await fs.openAsBlob("data.bin"); await globalThis.Bun?.file("data.bin").exists();`,
    `const fd = fs.openSync("data.bin"); fs.readSync(fd, Buffer.alloc(2 * MiB));`,
    `globalThis.Deno?.openSync("data.bin").readSync(Buffer.alloc(2 * MiB));`,
  ];
  for (const beginning of beginnings) {
    using file = coldFile(SIZE);
    resultOf(
      `${LIBRARY} ${beginning} lib.prefetchSync("data.bin"); await pause(350);`,
      file.directory.path,
    );
    assertHot(file);
  }
});

test("a file that is named, and that another process warms, stays while the program scans another", () => {
  using named = coldFile(SIZE);
  using scanned = coldFile(SIZE);
  resultOf(
    `${ASK_FINCORE} ${OWN_FUNCTIONS}
    globalThis.kept = globalThis.Bun?.file("${named.path}") ?? globalThis.Deno?.openSync("${named.path}");
    execFileSync("cat", ["${named.path}"], { stdio: "ignore" });
    await own.read("data.bin");
    await pause(350);`,
    scanned.directory.path,
  );
  assertHot(named);
});

on("bun")("the name that a client gives its upload is not taken for a path", () => {
  using file = coldFile(SIZE);
  using other = coldFile(SIZE);
  resultOf(
    `${ASK_FINCORE}
    const form = new FormData();
    form.append("upload", new File([new Uint8Array(${SIZE})], "data.bin"));
    const writing = Bun.write("out", (await new Response(form).formData()).get("upload"));
    execFileSync("cat", ["data.bin"], { stdio: "ignore" });
    // This would pay for those pages.
    new (await import("node:worker_threads")).Worker(\`require("node:fs").readFileSync("${other.path}")\`, { eval: true });
    await writing;`,
    file.directory.path,
  );
  assertHot(file);
  assertEquals(fincore(file.directory.at("out")), 0);
});

test("naming a database costs a Worker's transactions no lock, as the file is not opened", [
  "strace",
], () => {
  using file = warmFile(SIZE);
  fs.linkSync(file.path, file.directory.at("app.db"));
  // On Deno, openAsBlob itself reads the file.
  const body = `for (let count = 0; count < 20; count++) {
    if (!globalThis.Deno) await fs.openAsBlob("data.bin");
    globalThis.Bun?.file("app.db");
    await pause(5);
  }`;
  const calls = traced(
    "openat,openat2",
    (prefix) => resultOf(body, file.directory.path, { prefix }),
  );
  assertEquals(
    calls.filter((call) => /data\.bin|app\.db/.test(call) && !call.includes("O_PATH")),
    [],
  );
});

const WRITE_AND_CLOSE = {
  deno: `const file = await Deno.create("out"); file.writeSync(data); file.close();`,
  bun: `const writer = Bun.file("out").writer(); writer.write(data); await writer.end();`,
};

for (const [runtime, write] of Object.entries(WRITE_AND_CLOSE)) {
  on(runtime)(
    "a file that takes the name and the inode number of some output stays hot",
    ["root"],
    () => {
      using disk = smallDisk(128 * MiB);
      const [before, after] = resultOf(
        `${ASK_FINCORE}
      const data = Buffer.alloc(${SIZE}, "x");
      ${write}
      const script = "sleep 0.1; stat -c %i out; rm out; head -c ${SIZE} /dev/zero > out; sync out; stat -c %i out";
      const inodes = execFileSync("sh", ["-c", script], { encoding: "utf8" });
      await pause(500);
      return inodes.split("\\n");`,
        disk.path,
      );
      assertEquals(after, before);
      assertPages(fincore(`${disk.path}/out`), SIZE / PAGE);
    },
  );
}

test("a file that is locked is left alone", () => {
  using file = coldFile(SIZE);
  using owner = opened(file.path, "r+");
  setLock(owner.fd, "read");
  resultOf(`${OWN_FUNCTIONS} await own.read("data.bin");`, file.directory.path);
  assertHot(file);
});

on("deno")("a file that is open for reading and writing is read from the disk once", () => {
  using file = coldFile(SIZE);
  const fetched = resultOf(
    `${COUNT_FETCHED}
    using file = await Deno.open("data.bin", { read: true, write: true });
    for (let count = 0; count < 10; count++) {
      await file.seek(0, 0);
      while (await file.read(new Uint8Array(MiB)));
      await pause(20);
    }
    return fetchedMiB();`,
    file.directory.path,
    withEnv({ PAGECACHE_KEEP: "none" }),
  );
  assertFetched(fetched, 0, 26);
});

test("a file is excluded under the name of a link, and under its real one", () => {
  using file = coldFile(SIZE);
  using links = tempDirectory();
  fs.symlinkSync(file.directory.path, links.at("current"));
  for (const path of [links.at("current", "data.bin"), file.path]) {
    for (const read of ["own.read", "((path) => drain(fs.createReadStream(path)))"]) {
      makeCold(file.path);
      resultOf(
        `${OWN_FUNCTIONS} await ${read}("${path}");`,
        "/",
        withEnv({ PAGECACHE_EXCLUDE: links.at("current") }),
      );
      assertHot(file);
    }
  }
});

on("bun")("a loop over a file's stream, which lets no timer fire, is dropped on the way", [
  "a quiet machine",
], () => {
  const loops = {
    iterator: `for await (const chunk of stream) take(chunk);`,
    reader:
      `for (let step, reader = stream.getReader(); !(step = await reader.read()).done;) take(step.value);`,
  };
  using file = coldFile(512 * MiB);
  for (const [name, loop] of Object.entries(loops)) {
    const peak = resultOf(
      `${ASK_FINCORE}
      let [bytes, next, peak] = [0, 64 * MiB, 0];
      function take({ length }) {
        bytes += length;
        if (bytes < next) return;
        next += 64 * MiB;
        peak = Math.max(peak, cachedMiB("data.bin"));
      }
      const stream = Bun.file("data.bin").stream();
      ${loop}
      return peak;`,
      file.directory.path,
    );
    assertAtMost(peak, 128, `the peak of the ${name} in MiB`);
    assertEquals(fincore(file.path), 0);
  }
});

test("appends to a log do not stay, also after it has been truncated", () => {
  using directory = tempDirectory();
  resultOf(
    `for (let round = 0; round < 2; round++) {
      fs.writeFileSync("log", "");
      for (let count = 0; count < 64; count++) fs.appendFileSync("log", Buffer.alloc(MiB / 4));
    }`,
    directory.path,
  );
  assertEquals(fincore(directory.at("log")), 0);
});

test("one readFile of a large cold file leaves nothing", () => {
  using file = coldFile(128 * MiB);
  resultOf(`await fs.promises.readFile("data.bin");`, file.directory.path);
  assertEquals(fincore(file.path), 0);
});

test(
  "on overlayfs, over a device with 32 MiB of readahead, a scan is read once and does not stay",
  ["root"],
  () => {
    using disk = smallDisk(512 * MiB, 1024, 32 * 1024);
    const fill = (lower) => fs.writeFileSync(`${lower}/data.bin`, Buffer.alloc(128 * MiB, "x"));
    using mount = overlay([], fill, disk.path);
    for (const read of ["own.read", "((path) => drain(fs.createReadStream(path)))"]) {
      makeTreeCold(disk.path);
      const fetched = resultOf(
        `${COUNT_FETCHED} ${OWN_FUNCTIONS}
      fs.statSync("data.bin");
      await ${read}("data.bin");
      return fetchedMiB();`,
        mount.path,
      );
      assertFetched(fetched, 0, 132, `the MiB that ${read} read`);
      assertEquals([read, fincore(`${mount.path}/data.bin`)], [read, 0]);
    }
  },
);
