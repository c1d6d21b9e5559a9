// Programs that know nothing of the package, with real npm packages, under the preload.
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { assertEquals, assertMatch } from "@std/assert";
import { installPackages } from "../support/examples.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  KiB,
  makeCold,
  MiB,
  PAGE,
  tempDirectory,
} from "../support/files.ts";
import { entryOf, exec, output, preloading, RUN, traced } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const SIZE = 20 * MiB;
const HOT = [8 * MiB, 10 * MiB];
const REGISTER = entryOf("src/follow/register.ts");

function run(directory, name, code, options) {
  installPackages(directory);
  const command = [...RUN, ...preloading(fileURLToPath(REGISTER)), directory.write(name, code)];
  return exec(command, { cwd: directory.path, ...options });
}

const download = (listen) =>
  `${listen}
  for (const name of ["data.bin", "small.bin"]) {
    const { length } = await (await fetch(\`http://127.0.0.1:\${port}/\${name}\`)).bytes();
    if (length < 1000) throw new Error("too short");
  }
  await stop();`;

/** Each reads data.bin and small.bin. Some write a large file that is called out. */
const PROGRAMS = {
  "express.mjs": download(`import express from "express";
    const server = express().use(express.static(".")).listen(0, "127.0.0.1");
    await new Promise((done) => server.on("listening", done));
    const [{ port }, stop] = [server.address(), () => server.close().closeAllConnections()];`),
  "fastify.mjs": download(`import Fastify from "fastify"; import files from "@fastify/static";
    const app = Fastify({ forceCloseConnections: true }).register(files, { root: process.cwd() });
    const [{ port }, stop] = [new URL(await app.listen({ host: "127.0.0.1", port: 0 })), () => app.close()];`),
  "tar.cjs": `require("graceful-fs").gracefulify(require("fs"));
    require("tar").create({ file: "out" }, ["data.bin", "small.bin"]);`,
  "archiver.mjs":
    `import { createWriteStream } from "node:fs"; import { ZipArchive } from "archiver";
    const zip = new ZipArchive({ store: true });
    zip.pipe(createWriteStream("out"));
    await zip.file("data.bin").file("small.bin").finalize();`,
  "pino.mjs": `import { openSync, readFileSync, readSync } from "node:fs"; import pino from "pino";
    const [log, fd, line] = [pino(pino.destination("out")), openSync("data.bin"), Buffer.alloc(4096)];
    // Neither file is ever closed.
    while (readSync(fd, line) > 0) log.info(line.toString("hex"));
    readFileSync("small.bin");`,
  "worker.mjs":
    `import { readFile } from "node:fs/promises"; import { isMainThread, Worker } from "node:worker_threads";
    if (isMainThread) new Worker(new URL(import.meta.url));
    else {
      // Only Node passes a preload on.
      ${RUNTIME === "node" ? "" : `await import("${REGISTER}");`}
      const fs = process.getBuiltinModule("node:fs");
      await readFile("small.bin");
      await fs.createReadStream("data.bin").toArray();
    }`,
};

for (const [name, code] of Object.entries(PROGRAMS)) {
  test(`${name} leaves no scan cached, and keeps its hot and small files`, () => {
    using file = coldFile(SIZE);
    const { directory } = file;
    const small = directory.write("small.bin", contents(0, 64 * KiB));
    makeCold(small);
    file.warm(...HOT);
    const { status, stderr } = run(directory, name, code);
    assertEquals([status, stderr], [0, ""]);
    assertCached(file, HOT);
    assertPages(fincore(small), 64 * KiB / PAGE);
    if (!code.includes('"out"')) return;
    assertEquals([fs.statSync(directory.at("out")).size > SIZE, fincore(directory.at("out"))], [
      true,
      0,
    ]);
  });
}

test("PAGECACHE_MIN_SIZE is a size, and a bad one stops the program before it starts", () => {
  using file = coldFile(2 * MiB);
  const code =
    `import { readFileSync } from "node:fs"; readFileSync("data.bin"); console.log("ran");`;
  const withSize = (size) =>
    run(file.directory, "main.mjs", code, { env: { ...process.env, PAGECACHE_MIN_SIZE: size } });
  assertEquals([withSize("1.5M").stdout, fincore(file.path)], ["ran\n", 0]);
  const { status, stdout, stderr } = withSize("big");
  assertEquals([status, stdout], [1, ""]);
  assertMatch(
    stderr,
    /PAGECACHE_MIN_SIZE must be a size such as 4096, 512k or 1.5G: received "big"/,
  );
  const keep = run(file.directory, "main.mjs", code, {
    env: { ...process.env, PAGECACHE_KEEP: "all" },
  });
  assertEquals([keep.status, keep.stdout], [1, ""]);
  assertMatch(keep.stderr, /PAGECACHE_KEEP.*spare.*"all"/);
});

test("the patch makes no call that would take a write error", ["strace"], () => {
  using directory = tempDirectory();
  const main = directory.write(
    "main.mjs",
    `import fs from "node:fs";
    const fd = fs.openSync("out", "w");
    for (let i = 0; i < 20; i++) fs.writeSync(fd, Buffer.alloc(2 ** 20));
    await fs.promises.writeFile("copy", Buffer.alloc(20 * 2 ** 20));`,
  );
  // Now and then Deno syncs its own caches, with the preload or without it.
  const calls = traced("sync_file_range,fdatasync,fsync", (prefix) => {
    output([...prefix, "-y", ...RUN, ...preloading(fileURLToPath(REGISTER)), main], {
      cwd: directory.path,
    });
  }).filter((call) => call.includes(directory.path));
  const waiting = calls.filter((call) => !call.includes(", SYNC_FILE_RANGE_WRITE)"));
  assertEquals([calls.length > 0, waiting], [true, []]);
  assertEquals([fincore(directory.at("out")), fincore(directory.at("copy"))], [0, 0]);
});

on("deno")("without FFI it says so once, and the program runs", () => {
  using directory = tempDirectory();
  const main = directory.write("main.mjs", `console.log("ran");`);
  const { stdout, stderr } = exec(["deno", "run", "--no-prompt", "--preload", REGISTER, main]);
  assertEquals(stdout, "ran\n");
  assertMatch(stderr, /^pagecache: .*not patched.*--allow-ffi.*\n$/);
});
