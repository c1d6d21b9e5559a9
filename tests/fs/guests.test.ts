// The stand-ins beside mocks, virtual files and newer options, and off the usual path.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import fs from "node:fs";
import { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import {
  createReadStream,
  createWriteStream,
  readFileSync,
  writeFileSync,
} from "../../src/fs/mod.ts";
import { readFile, writeFile } from "../../src/fs/promises.ts";
import {
  assertContents,
  coldFile,
  contents,
  fincore,
  GiB,
  KiB,
  MiB,
  opened,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { locksOn, setLock } from "../support/locks.ts";
import { smallDisk } from "../support/mounts.ts";
import { entryOf, evaluate, pause, STAND_INS, traced } from "../support/processes.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");
const closed = (stream) =>
  new Promise((resolve) => stream.on("error", () => {}).on("close", resolve));
const REQUIRE = `const require = (await import("node:module")).createRequire("${ROOT}");`;

test("under memfs the disk is untouched, whether that came before the import or after", () => {
  const mock = `const memory = require("memfs").fs;
    for (const [owner, from] of [[fs, memory], [fs.promises, memory.promises]]) {
      for (const name of Object.keys(owner)) {
        if (typeof from[name] === "function" && /^[a-z]/.test(name)) Reflect.set(owner, name, from[name]);
      }
    }
    memory.mkdirSync(process.cwd(), { recursive: true });`;
  // The modules are loaded with the real functions, and only run under the mock.
  using directory = tempDirectory();
  const path = directory.write("file", "on disk");
  const hook = directory.write("mock.mjs", `import fs from "node:fs"; ${REQUIRE} ${mock}`);
  const use = `const seen = [];
    const look = async () => seen.push(ours.readFileSync("${path}", "utf8") + await ours.readFile("${path}", "utf8") +
      (await ours.createReadStream("${path}").toArray()).join());
    for (const atomic of [false, true]) {
      ours.writeFileSync("${path}", "a", { atomic });
      await look();
      await ours.writeFile("${path}", "b", { atomic });
      await look();
      await new Promise((done) => ours.createWriteStream("${path}", { atomic }).end("c").on("close", done));
      await look();
    }
    return seen.join();`;
  const early = directory.write(
    "early.mjs",
    `import "${hook}"; export * from "${entryOf("src/fs/mod.ts")}"; export * from "${
      entryOf("src/fs/promises.ts")
    }";`,
  );
  for (
    const start of [
      `${STAND_INS} await import("${hook}");`,
      `const ours = await import("${early}");`,
    ]
  ) {
    assertEquals(evaluate(start + use, { cwd: directory.path }), "aaa,bbb,ccc,aaa,bbb,ccc");
    assertEquals(text(path), "on disk");
  }
});

test("a file in a zip of Yarn PnP gives its bytes, small or large", () => {
  using directory = tempDirectory();
  const body = `${REQUIRE} ${STAND_INS}
    const { ZipFS, ZipOpenFS } = require("@yarnpkg/libzip");
    const { NodeFS, patchFs, PosixFS } = require("@yarnpkg/fslib");
    const zip = new ZipFS("${directory.at("package.zip")}", { create: true });
    for (const size of [10, 400_000]) zip.writeFileSync("/" + size, Buffer.alloc(size, "data"));
    zip.saveAndClose();
    patchFs(fs, new PosixFS(new ZipOpenFS({ baseFs: new NodeFS({ ...fs }) })));
    const results = [];
    for (const size of [10, 400_000]) {
      const path = "${directory.at("package.zip")}/" + size;
      const streamed = Buffer.concat(await ours.createReadStream(path).toArray());
      for (const bytes of [ours.readFileSync(path), await ours.readFile(path), streamed]) {
        results.push(bytes.equals(Buffer.alloc(size, "data")));
      }
    }
    return results;`;
  assertEquals(evaluate(body), Array(6).fill(true));
});

test("ours can be put in the place of the runtime's, bare or wrapped", () => {
  for (const put of ["ours[name]", "(...args) => ours[name](...args)"]) {
    using file = coldFile(2 * MiB);
    const sizes = evaluate(
      `${STAND_INS}
      for (const name in ours) (/Stream|Sync/.test(name) ? fs : fs.promises)[name] = ${put};
      const { open, readFile, writeFile } = fs.promises;
      fs.writeFileSync("1", fs.readFileSync("data.bin"));
      await writeFile("2", await readFile("data.bin"));
      await new Promise((done) => fs.createReadStream("data.bin").pipe(fs.createWriteStream("3")).on("close", done));
      await (await open("3")).close();
      return [...["1", "2", "3"].map((name) => fs.statSync(name).size), (await failure(() => readFile("no"))).code];`,
      { cwd: file.directory.path, timeout: 60_000 },
    );
    assertEquals(sizes, [2 * MiB, 2 * MiB, 2 * MiB, "ENOENT"]);
    assertEquals(["data.bin", "1", "2", "3"].map((name) => fincore(file.directory.at(name))), [
      0,
      0,
      0,
      0,
    ]);
  }
});

on("node")("the option buffer is honoured, and costs neither the cache nor a lock", async () => {
  using file = coldFile(2 * MiB);
  using owner = opened(file.path, "r+");
  for (const type of ["none", "write"]) {
    setLock(owner.fd, type);
    for (const read of [readFile, readFileSync]) {
      const buffer = Buffer.alloc(2 * MiB);
      await read(file.path, { buffer });
      await assertContents([buffer], 0, 2 * MiB);
      assertEquals([fincore(file.path), locksOn(file.path)], [0, type === "none" ? 0 : 1]);
    }
  }
});

test("an option that we do not know goes to the runtime, and the lock stays", async () => {
  using file = coldFile(0);
  using owner = opened(file.path, "r+");
  setLock(owner.fd, "write");
  const bytes = contents(0, 2 * MiB);
  for (const [write, data] of [[writeFileSync, bytes], [writeFile, bytes], [writeFile, [bytes]]]) {
    await write(file.path, data, { future: true });
    await assertContents([await readFile(file.path, { future: true })], 0, 2 * MiB);
    assertEquals([fincore(file.path), locksOn(file.path)], [0, 1]);
  }
});

test("a lock outlasts a flush, an empty file, and a stream on the locked descriptor itself", async () => {
  using file = coldFile(0);
  await using handle = await fs.promises.open(file.path, "r+");
  setLock(handle.fd, "write");
  await createReadStream(file.path).toArray();
  await closed(createWriteStream(file.path, { flush: true }).end("text"));
  await once(createReadStream("", { fd: handle.fd, autoClose: false, start: 0 }).resume(), "end");
  const stream = createReadStream("", { fd: handle, autoClose: false, start: 0 });
  await once(stream.resume(), "end");
  assertEquals(locksOn(file.path), 1);
  await closed(stream.destroy());
});

on("node")(
  "a file of over 2 GiB is refused as the runtime refuses it, and stays locked",
  async () => {
    using file = coldFile(0);
    fs.truncateSync(file.path, 3 * GiB);
    using owner = opened(file.path, "r+");
    setLock(owner.fd, "write");
    for (const read of [readFile, async (path) => await readFileSync(path)]) {
      const { code } = await assertRejects(() => read(file.path));
      assertEquals([code, locksOn(file.path)], ["ERR_FS_FILE_TOO_LARGE", 1]);
    }
  },
);

/** Each gives what a program can see, which has to be the same with node:fs. */
const ODD_USES = {
  async "a read that fails without autoClose"(api, directory) {
    const stream = api.createReadStream(directory.path, { autoClose: false }).resume();
    const { code } = await assertRejects(() => finished(stream));
    fs.closeSync(stream.fd);
    return [code, stream.errored?.code];
  },
  async "a later change of pos and end"(api, directory) {
    const path = directory.write("file", contents(0, MiB));
    const stream = api.createReadStream(path, { start: 5, end: 2999, highWaterMark: 1000 });
    stream.end = 9999;
    stream.once("data", () => stream.pos += 4000);
    return [Buffer.concat(await stream.toArray()).toString("hex"), stream.pos];
  },
  async "a later change of autoClose, and a final option"(api, directory) {
    const calls = [];
    const stream = api.createWriteStream(directory.at("out"), {
      final: (done) => (calls.push("final"), done()),
    });
    stream.autoClose = false;
    await once(stream.end("text"), "finish");
    await pause(20);
    const isClosed = stream.closed;
    await closed(stream.destroy());
    return [calls, isClosed];
  },
  async "O_NONBLOCK on a FIFO with no reader"(api, directory) {
    sh("mkfifo", directory.at("fifo"));
    const flags = fs.constants.O_WRONLY | fs.constants.O_NONBLOCK;
    const [error] = await once(api.createWriteStream(directory.at("fifo"), { flags }), "error");
    const { code } = await assertRejects(async () =>
      await api.writeFileSync(directory.at("fifo"), "x", { flag: flags })
    );
    return [error.code, code];
  },
  async "a lone surrogate in a name"(api, directory) {
    await closed(api.createWriteStream(directory.at("a\udc80")).end("text"));
    api.writeFileSync(directory.at("b\udc80"), "text");
    return [sh("ls", "-b", directory.path), api.readFileSync(directory.at("a\udc80"), "utf8")];
  },
  "a mode above 2³¹"(api, directory) {
    // Node's own function aborts the process.
    const high = api === fs && RUNTIME === "node" ? 0 : 2 ** 31;
    api.writeFileSync(directory.at("out"), "text", { mode: high + 0o640 });
    return fs.statSync(directory.at("out")).mode;
  },
};

for (const [name, use] of Object.entries(ODD_USES)) {
  test(`${name} is as with node:fs`, async () => {
    const outcomes = [];
    for (const api of [fs, { createReadStream, createWriteStream, readFileSync, writeFileSync }]) {
      using directory = tempDirectory();
      outcomes.push(
        await (async () => await use(api, directory))().catch(({ code, name }) => code ?? name),
      );
    }
    assertEquals(outcomes[1], outcomes[0]);
  });
}

test("bytesWritten counts what a full disk took", ["root"], async () => {
  using disk = smallDisk(16 * MiB);
  const stream = createWriteStream(`${disk.path}/out`);
  await closed(stream.end(contents(0, 32 * MiB)));
  assertEquals([stream.errored.code, fincore(stream.path)], ["ENOSPC", 0]);
  // Deno's own write does not say how far it got.
  if (RUNTIME !== "deno") assertEquals(stream.bytesWritten, fs.statSync(stream.path).size);
});

test("a source that fails while the first worker starts rejects the call", () => {
  using directory = tempDirectory();
  const message = evaluate(
    `${STAND_INS}
    const source = new (await import("node:stream")).Readable({ read() {} });
    const writing = failure(() => ours.writeFile("out", source));
    source.destroy(new Error("stop"));
    return (await writing).message;`,
    { cwd: directory.path },
  );
  assertEquals(message, "stop");
});

test("of two atomic writes at once, the later call wins", async () => {
  using directory = tempDirectory();
  const path = directory.at("out");
  const data = [contents(0, 9 * MiB), Readable.from(["middle"]), "last"];
  await Promise.all(data.map((one) => writeFile(path, one, { atomic: true })));
  assertEquals(text(path), "last");
});

test("without FFI, wx refuses a file that appears meanwhile, and flush syncs the directory", [
  "strace",
], () => {
  using directory = tempDirectory();
  const body = `${STAND_INS}
    function* chunks() { yield "new"; fs.writeFileSync("out", "theirs"); }
    const { code } = await failure(() => ours.writeFile("out", chunks(), { atomic: true, flag: "wx" }));
    ours.writeFileSync("durable", "text", { atomic: true, flush: true });
    return code;`;
  const calls = traced("fsync", (prefix) => {
    const options = { cwd: directory.path, platform: "darwin", prefix: [...prefix, "-y"] };
    assertEquals(evaluate(body, options), "EEXIST");
  });
  assertEquals([text(directory.at("out")), fs.readdirSync(directory.path).sort()], ["theirs", [
    "durable",
    "out",
  ]]);
  assert(calls.some((call) => call.includes(`<${directory.path}>`)), calls.join());
});

test("an atomic stream that is destroyed just after its end keeps the old file, or says finish", async () => {
  using directory = tempDirectory();
  const outcomes = new Set();
  for (let turns = 0; turns < 60; turns++) {
    const path = directory.write("out", "old");
    const stream = createWriteStream(path, { atomic: true });
    let hasFinished = false;
    const ended = closed(stream.on("finish", () => hasFinished = true));
    await new Promise((resolve) => stream.write("new", resolve));
    stream.end();
    for (let turn = 0; turn < turns ** 2 / 4; turn++) await new Promise(setImmediate);
    stream.destroy();
    await ended;
    assertEquals(text(path), hasFinished ? "new" : "old");
    outcomes.add(hasFinished);
  }
  assert(outcomes.has(false));
});

test("a file that is read as short ranges in turn comes from the disk once", ["root"], async () => {
  using disk = smallDisk(96 * MiB, 1024);
  const { path } = coldFile(40 * MiB, disk.path);
  using borrowed = opened(path);
  for (const options of [{}, { fd: borrowed.fd, autoClose: false }]) {
    const before = disk.bytesRead();
    for (let start = 0; start < 40 * MiB; start += 256 * KiB) {
      const end = start + 256 * KiB;
      const chunks = [];
      await once(
        createReadStream(path, { ...options, start, end: end - 1 }).on(
          "data",
          (chunk) => chunks.push(chunk),
        ),
        "end",
      );
      await assertContents(chunks, start, end);
    }
    const read = disk.bytesRead() - before;
    assert(read <= 42 * MiB, `${read / MiB} MiB`);
    assertEquals(fincore(path), 0);
  }
});
