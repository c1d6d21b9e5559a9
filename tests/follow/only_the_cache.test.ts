// Only the cache may change: the program keeps its errors, its locks, its descriptors and its turns.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import { patchFs } from "../../mod.ts";
import { assertAtMost, assertBetween } from "../support/bounds.ts";
import { taskLimit } from "../support/cgroup.ts";
import {
  coldFile,
  contents,
  dirtyFile,
  fincore,
  MiB,
  PAGE,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { failingDisk, makeMountCold, slowDisk, smallDisk } from "../support/mounts.ts";
import { resultOf, withEnv } from "../support/preload.ts";
import {
  entryOf,
  exec,
  failing,
  output,
  preloading,
  READY_FOR_LIMIT,
  RUN,
  STAND_INS,
  THREADS,
  traced,
  urlOf,
} from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const SLOW_DISK = ["root", "cc", "pkg-config", "a quiet machine"];

/** Each writes `data` to `path`. `source` has the same bytes. */
const WRITERS = `{
  writeFileSync: (path) => fs.writeFileSync(path, data),
  writeFile: (path) => fs.promises.writeFile(path, data),
  copyFile: (path) => fs.promises.copyFile(source, path),
  stream: (path) => pipeline(fs.createReadStream(source), fs.createWriteStream(path)),
  writeSync(path) {
    const fd = fs.openSync(path, "w");
    for (let at = 0; at < data.length; at += MiB) fs.writeSync(fd, data, at, MiB);
    fs.closeSync(fd);
  },
  async handle(path) {
    await using handle = await fs.promises.open(path, "w");
    for (let at = 0; at < data.length; at += MiB) await handle.write(data, at, MiB);
  },
  ourStream: (path) => pipeline([data], ours.createWriteStream(path)),
  async ourHandle(path) {
    await using handle = await ours.open(path, "w");
    await handle.writeFile(data);
  },
  ourSmallOutput: (path) => ours.writeFile(path, data.subarray(0, 500_000)).then(() => pause(150)),
  ...globalThis.Deno && { deno: (path) => Deno.writeFile(path, data) },
  ...globalThis.Bun && { bun: (path) => Bun.write(path, data) },
}`;

for (
  const [name, prefix] of [["", () => []], [
    " without cachestat",
    () => failing("cachestat", "ENOSYS"),
  ]]
) {
  test(`a write error is still there for a later fsync${name}`, ["root", "cc"], () => {
    using disk = failingDisk();
    using source = warmFile(18 * MiB);
    disk.fail();
    const outcomes = resultOf(
      `${STAND_INS}
      const [source, data] = ["${source.path}", Buffer.alloc(18 * MiB, "x")];
      const outcomes = {};
      for (const [name, write] of Object.entries(${WRITERS})) {
        outcomes[name] = await codeOf(async () => {
          await write(name);
          await using again = await fs.promises.open(name, "r+");
          await again.sync();
        });
      }
      fs.writeFileSync("last", data);
      return outcomes;`,
      disk.path,
      { prefix: prefix() },
    );
    assertEquals(Object.keys(outcomes).filter((name) => outcomes[name] === "ok"), []);
    assertAtMost(9, Object.keys(outcomes).length);
    assertEquals(exec(["sync", `${disk.path}/last`]).status, 1);
  });
}

for (const [type, ...call] of [["xfs"], ["ext4"], ["xfs", "cachestat", "ENOSYS"]]) {
  const name = `${type}${call.length > 0 ? " without cachestat" : ""}`;
  test(
    `after a failed write-back on ${name}, a file reads right or fails`,
    ["root", "cc", "xfs"],
    () => {
      using disk = failingDisk(type);
      using source = dirtyFile(18 * MiB);
      disk.fail(4 * MiB);
      const outcomes = resultOf(
        `${STAND_INS}
      const source = "${source.path}";
      const data = fs.readFileSync(source);
      const writers = { ...${WRITERS}, async guarded(path) {
        await using _guard = await (await import("${entryOf("mod.ts")}")).guardCache(".");
        const { execFileSync } = await import("node:child_process");
        execFileSync("dd", ["if=" + source, "of=" + path, "bs=1M", "status=none"]);
      } };
      const outcomes = {};
      for (const [name, write] of Object.entries(writers)) {
        await codeOf(async () => {
          await write(name);
          const read = fs.readFileSync(name);
          outcomes[name] = read.equals(data.subarray(0, read.length));
        });
      }
      return outcomes;`,
        disk.path,
        {
          prefix: call.length > 0 ? failing(...call) : [],
          ...withEnv({ PAGECACHE_KEEP: "none" }),
        },
      );
      assertEquals(Object.keys(outcomes).filter((name) => !outcomes[name]), []);
      assertBetween(Object.keys(outcomes).length, 8, 11, "the number of files that were read");
    },
  );
}

test("the guard leaves a write error too, and the only copy of the data", ["root"], () => {
  using disk = failingDisk();
  disk.fail();
  resultOf(
    `const lib = await import("${entryOf("mod.ts")}");
    await using _guard = await lib.guardCache(".");
    fs.writeFileSync("out", Buffer.alloc(18 * MiB, "x"));`,
    disk.path,
    { isPatched: false },
  );
  assertPages(fincore(`${disk.path}/out`), 18 * MiB / PAGE);
  assertEquals(fs.readFileSync(`${disk.path}/out`, "latin1").indexOf("\0"), -1);
  assertEquals(exec(["sync", `${disk.path}/out`]).status, 1);
});

/** A Worker holds a file open without a lock, as SQLite does between transactions. */
const holdInWorker = (name) => `
  const { Worker } = await import("node:worker_threads");
  const worker = new Worker(\`
    const { parentPort } = require("node:worker_threads");
    require("node:fs").openSync("${name}", "r+");
    parentPort.on("message", () => {});
    parentPort.postMessage("open");\`, { eval: true });
  await new Promise((resolve) => worker.once("message", resolve));
  worker.unref();`;

/** For a body. Deno's own `fs.read` closes a duplicate each time, and so drops the locks without us. */
const READ_AT = `const readAt = (fd, buffer, at) => globalThis.Deno
  ? pause(0).then(() => fs.readSync(fd, buffer, 0, MiB, at))
  : new Promise((done) => fs.read(fd, buffer, 0, MiB, at, (_, size) => done(size)));`;

/** Gives the closes of a file between two marks that the body prints with `mark()`. */
function closesOf(name, body, directory) {
  const calls = traced("close,access,faccessat,faccessat2,statx", (prefix) => {
    const mark = `const mark = () => fs.promises.access("/mark").catch(() => {});`;
    resultOf(`${mark} ${body}`, directory, { prefix: [...prefix, "--decode-fds=path"] });
  });
  const marks = calls.flatMap((call, index) => call.includes('"/mark"') ? [index] : []);
  assert(marks.length >= 2, "the marks were not traced");
  return calls.slice(marks[0], marks.at(-1)).filter((call) =>
    call.startsWith("close(") && call.includes(`/${name}>`)
  );
}

test("no descriptor of a file is closed while another thread has it open", ["strace"], () => {
  using file = coldFile(40 * MiB);
  const scan = `${holdInWorker("data.bin")}
    const [fd, buffer] = [fs.openSync("data.bin"), Buffer.alloc(MiB)];
    await mark();
    ${READ_AT}
    while (await readAt(fd, buffer, null));
    await pause(2300);
    await mark();`;
  assertEquals(closesOf("data.bin", scan, file.directory.path), []);
  assertEquals(fincore(file.path), 0);

  const smallOutput = `${STAND_INS}
    fs.writeFileSync("small", "");
    ${holdInWorker("small")}
    ours.writeFileSync("small", Buffer.alloc(40_000));
    await mark();
    await pause(1300);
    await mark();`;
  assertEquals(closesOf("small", smallOutput, file.directory.path), []);
  assertEquals(fincore(file.directory.at("small")), 0);
});

test.slow("every transaction of a Worker has its lock while the main thread scans the database", () => {
  using directory = tempDirectory();
  directory.write(
    "worker.mjs",
    `import { DatabaseSync } from "node:sqlite";
    import { parentPort } from "node:worker_threads";
    import { locksOn } from "${urlOf("tests/support/locks.ts")}";
    const database = new DatabaseSync("app.db");
    database.exec("PRAGMA synchronous = OFF; CREATE TABLE t (a); INSERT INTO t VALUES (zeroblob(24e6))");
    parentPort.postMessage("ready");
    const counts = { all: 0, unlocked: 0 };
    for (const end = Date.now() + 6000; Date.now() < end; counts.all++) {
      database.exec("BEGIN IMMEDIATE");
      if (locksOn("app.db") === 0) counts.unlocked++;
      database.exec("COMMIT");
    }
    parentPort.postMessage(counts);`,
  );
  const { all, unlocked, scans } = resultOf(
    `const lib = await import("${entryOf("mod.ts")}");
    const worker = new (await import("node:worker_threads")).Worker(process.cwd() + "/worker.mjs");
    await new Promise((resolve) => worker.once("message", resolve));
    let [counts, scans] = [undefined, 0];
    worker.once("message", (given) => counts = given);
    const [fd, buffer] = [fs.openSync("app.db"), Buffer.alloc(MiB)];
    for (; !counts; scans++) {
      await lib.evict(fd);
      ${READ_AT}
      for (let at = 0; await readAt(fd, buffer, at); at += MiB);
    }
    return { ...counts, scans };`,
    directory.path,
  );
  assertEquals([all > 100, scans > 3, unlocked], [true, true, 0]);
});

test("a call on a name that is not cached is made at once", ["root"], () => {
  using disk = smallDisk(256 * MiB);
  for (const name of ["a", "b", "c", "d"]) fs.writeFileSync(`${disk.path}/${name}`, "old");
  const body = `
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
    const copies = [fs.promises.copyFile("a", "a2"), new Promise((done) => fs.copyFile("b", "b2", done))];
    const reading = fs.promises.readFile("c", "utf8");
    let thrown;
    try { fs.readFile("d", "bad encoding", () => {}); } catch (error) { thrown = error.code; }
    block();
    for (const name of ["a", "b"]) fs.writeFileSync(name, "new");
    process.chdir("/");
    await Promise.all(copies);
    return [await reading, thrown, ...["a", "b"].map((name) => {
      fs.writeFileSync("${disk.path}/" + name, "old");
      return fs.readFileSync("${disk.path}/" + name + "2", "utf8");
    })];`;
  const [without, patched] = [false, true].map((isPatched) => {
    makeMountCold(disk);
    return resultOf(body, disk.path, { isPatched });
  });
  assertEquals(patched, without);
  assertEquals([patched[0], ...patched.slice(2)], ["old", "old", "old"]);
});

test("uploads that stall for good cost next to no CPU, and let the process end", [
  "a quiet machine",
], () => {
  using directory = tempDirectory();
  const share = resultOf(
    `// A collected handle would be closed with a warning.
    globalThis.sources = Array.from({ length: 200 }, () => ({ [Symbol.asyncIterator]() {
      let isFirst = true;
      return { next: () => isFirst
        ? (isFirst = false, Promise.resolve({ value: "start" }))
        : new Promise((resolve) => this.wake = resolve) };
    } }));
    sources.forEach((source, index) => fs.promises.writeFile("upload" + index, source));
    await pause(1500);
    const before = process.cpuUsage();
    await pause(2000);
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 2e6;`,
    directory.path,
    { timeout: 60_000 },
  );
  // The watcher aims for 1%, and the runtime may collect its garbage meanwhile.
  assertAtMost(share, 0.05, "the share of a core");
});

test("near the limit of descriptors, the calls succeed as without the patch", () => {
  using file = coldFile(8 * MiB);
  const outcomes = resultOf(
    `${READY_FOR_LIMIT}
    const copy = (_, index) => codeOf(() => fs.promises.copyFile("data.bin", "copy" + index % 12));
    const outcomes = await Promise.all(Array.from({ length: 150 }, copy));
    const taken = [];
    await codeOf(() => { while (true) taken.push(fs.openSync("/dev/null")); });
    fs.closeSync(taken.pop());
    outcomes.push(await codeOf(() => fs.readFileSync("data.bin")));
    taken.forEach((fd) => fs.closeSync(fd));
    return [...new Set(outcomes)];`,
    file.directory.path,
    { prefix: ["prlimit", "--nofile=128"] },
  );
  assertEquals(outcomes, ["ok"]);
});

test("near the limit of descriptors, a scan leaves the program all that are free", () => {
  using file = coldFile(24 * MiB);
  const opened = resultOf(
    `const openAll = (fds = []) => {
      try { for (;;) fds.push(fs.openSync("/dev/null")); } catch { return fds; }
    };
    const fd = fs.openSync("data.bin");
    const read = () => new Promise((done) => fs.read(fd, Buffer.alloc(MiB), done));
    await read();
    for (const spare of openAll().slice(0, 8)) fs.closeSync(spare);
    for (let count = 1; count < 24; count++) await read();
    return openAll().length;`,
    file.directory.path,
    { prefix: ["prlimit", "--nofile=128"] },
  );
  assertEquals([opened, fincore(file.path)], [8, 0]);
});

test("50,000 small writes in flight on one descriptor do not stall the loop", () => {
  using directory = tempDirectory();
  // The time is the CPU's, and the bound is far from both the linear and the quadratic figure.
  const body = `
    const [fd, line] = [fs.openSync("log", "w"), Buffer.from("0123456789\\n")];
    const write = (_, index) => new Promise((done) => fs.write(fd, line, 0, 11, 11 * index, done));
    await Promise.all(Array.from({ length: 50_000 }, write));
    return [fs.fstatSync(fd).size, process.cpuUsage().user / 1e6];`;
  const [[, without], [size, patched]] = [false, true].map((isPatched) =>
    resultOf(body, directory.path, { isPatched })
  );
  assertEquals(size, 550_000);
  assert(patched < without + 3, `${patched} s against ${without} s`);
});

test("a file system can be unmounted as soon as the program has closed its file", ["root"], () => {
  using disk = smallDisk(256 * MiB);
  const statuses = resultOf(
    `const { spawnSync } = await import("node:child_process");
    const path = "${disk.path}/out";
    const uses = [
      (fd) => new Promise((done) => fs.write(fd, Buffer.alloc(20 * MiB), done)),
      (fd) => new Promise((done) => fs.readFile(fd, done)),
    ];
    const statuses = [];
    for (const use of uses) {
      const fd = fs.openSync(path, "a+");
      await use(fd);
      fs.closeSync(fd);
      statuses.push(spawnSync("umount", ["${disk.path}"]).status);
      spawnSync("mount", ["${disk.device}", "${disk.path}"]);
    }
    return statuses;`,
    "/",
  );
  assertEquals(statuses, [0, 0]);
});

test("on a slow disk, callbacks that are held stay in their order", SLOW_DISK, () => {
  using disk = slowDisk({ delayMs: 10 });
  const [given, received] = resultOf(
    `const [fd, data, given, received, writes] = [fs.openSync("out", "w"), Buffer.alloc(MiB), [], [], []];
    const { write } = fs;
    // This is below the patch, and so sees the order in which the runtime calls back.
    fs.write = (...args) => write(...args.slice(0, -1), (...results) => {
      given.push(args[4] / MiB);
      args.at(-1)(...results);
    });
    (await import("${entryOf("mod.ts")}")).patchFs();
    for (let index = 0; index < 96; index++) {
      writes.push(new Promise((done) => fs.write(fd, data, 0, MiB, index * MiB, () => done(received.push(index)))));
      await pause(1);
    }
    await Promise.all(writes);
    return [given, received];`,
    disk.path,
    { isPatched: false },
  );
  assertEquals([received.length, received], [96, given]);
});

test("on a slow disk, a writer is held back to the bound", SLOW_DISK, async () => {
  using disk = slowDisk({ delayMs: 30 });
  const data = contents(0, MiB);
  fs.writeFileSync(`${disk.path}/out`, "");
  const peak = await peakFootprint(disk.path, async () => {
    using _patch = patchFs();
    await using handle = await fs.promises.open(`${disk.path}/out`, "w");
    for (let count = 0; count < 160; count++) await handle.write(data);
  });
  assert(peak > 0 && peak <= 64, `${peak} MiB`);
  assertEquals(fincore(`${disk.path}/out`), 0);
});

test("a hot file that a call's name comes to mean keeps its pages", () => {
  using hot = warmFile(12 * MiB);
  using elsewhere = tempDirectory();
  const bodies = [
    `await codeOf(() => fs.copyFileSync("${hot.path}", "${hot.path}"));`,
    `await codeOf(() => fs.writeFileSync("${hot.path}", Buffer.alloc(12 * MiB), { flag: "wx" }));`,
    `const writing = fs.promises.writeFile("data.bin", Buffer.alloc(12 * MiB));
    while (!fs.existsSync("data.bin")) await pause(0);
    process.chdir("${hot.directory.path}");
    await writing;`,
    `const append = () => fs.appendFileSync("log", Buffer.alloc(MiB / 4));
    for (let count = 0; count < 42; count++) append();
    fs.linkSync("${hot.path}", "next");
    fs.renameSync("next", "log");
    for (let count = 0; count < 8; count++) append();
    fs.truncateSync("log", 12 * MiB);`,
  ];
  for (const body of bodies) {
    hot.warm();
    resultOf(body, elsewhere.path);
    assertPages(fincore(hot.path), 12 * MiB / PAGE, body);
  }
  assertEquals(fincore(elsewhere.at("data.bin")), 0);
});

test("text in UTF-16, and appends of 2 MiB, do not stay", () => {
  using directory = tempDirectory();
  resultOf(
    `fs.writeFileSync("text", "x".repeat(6 * MiB), "utf16le");
    for (let count = 0; count < 10; count++) await fs.promises.appendFile("log", Buffer.alloc(2 * MiB));`,
    directory.path,
  );
  assertEquals([fincore(directory.at("text")), fincore(directory.at("log"))], [0, 0]);
});

on(RUNTIME === "deno" ? "node" : RUNTIME)(
  "a child that is forked elsewhere finds the preload",
  () => {
    using file = coldFile(12 * MiB);
    using project = tempDirectory();
    const own = project.at("node_modules/@pagecache/fadvise");
    project.write(
      `node_modules/@pagecache/fadvise/package.json`,
      '{ "exports": { "./register": "./r.mjs" } }',
    );
    fs.writeFileSync(`${own}/r.mjs`, `import "${entryOf("src/follow/register.ts")}";`);
    const child = file.directory.write("child.cjs", `require("node:fs").readFileSync("data.bin");`);
    const main = project.write(
      "main.cjs",
      `require("node:child_process").fork("${child}", { cwd: "${file.directory.path}" })
      .on("exit", (status) => console.log(\`\${status}\`));`,
    );
    const flags = [
      ...RUNTIME === "bun" ? ["--no-install"] : [],
      ...preloading("@pagecache/fadvise/register"),
    ];
    assertEquals(output([...RUN, ...flags, main], { cwd: project.path }), "0\n");
    if (RUNTIME === "node") {
      const env = { ...process.env, NODE_OPTIONS: "--import=@pagecache/fadvise/register" };
      assertEquals(output([...RUN, main], { cwd: project.path, env }), "0\n");
    }
    assertEquals(fincore(file.path), 0);
  },
);

test("with one task left, no worker is started", ["root"], () => {
  using file = coldFile(24 * MiB);
  using group = taskLimit();
  const workers = resultOf(
    `${THREADS}
    let workers = 0;
    threads.Worker = class { unref() {} constructor() { workers++; throw new Error("a worker"); } };
    await Promise.all([1, 2, 3, 4].map(() => fs.createReadStream("/dev/null").toArray()));
    const fd = fs.openSync("data.bin");
    const tasks = Number(fs.readFileSync("${group.path}/pids.current", "utf8"));
    // A few are left to the runtime's own threads, which abort as readily.
    fs.writeFileSync("${group.path}/pids.max", \`\${tasks + 8}\`);
    await fs.createReadStream(null, { fd }).toArray();
    return workers;`,
    file.directory.path,
    { prefix: group.prefix },
  );
  assertEquals([workers, fincore(file.path)], [0, 0]);
});

test("where no thread can start, that is tried once", () => {
  using file = warmFile(MiB);
  const starts = resultOf(
    `const lib = await import("${entryOf("mod.ts")}");
    let starts = 0;
    ${THREADS}
    threads.Worker = class {
      unref() {}
      constructor() { starts++; throw new Error("no threads here"); }
    };
    await lib.residency("data.bin");
    await pause(1100);
    await lib.evict("data.bin");
    return starts;`,
    file.directory.path,
    { isPatched: false },
  );
  assertEquals([starts, fincore(file.path)], [1, 0]);
});

on("deno")(
  "a worker of node:cluster does its work, and says nothing more after the first try",
  () => {
    using file = warmFile(MiB);
    const main = file.directory.write(
      "main.mjs",
      `import cluster from "node:cluster";
    import * as lib from "${entryOf("mod.ts")}";
    if (cluster.isPrimary) cluster.fork();
    else {
      await lib.residency("data.bin");
      await new Promise((resolve) => setTimeout(resolve, 1100));
      console.error("later");
      await lib.evict("data.bin");
      cluster.worker.disconnect();
    }`,
    );
    const { stderr } = exec([...RUN, main], { cwd: file.directory.path });
    assertEquals([stderr.slice(stderr.indexOf("later")), fincore(file.path)], ["later\n", 0]);
  },
);

test("400 streams at once, with 256 descriptors, end in bytes or in EMFILE", () => {
  using file = coldFile(MiB);
  const outcomes = resultOf(
    `${READY_FOR_LIMIT} ${STAND_INS}
    const read = () => codeOf(() => ours.createReadStream("data.bin").toArray());
    return [...new Set(await Promise.all(Array.from({ length: 400 }, read)))];`,
    file.directory.path,
    { isPatched: false, prefix: ["prlimit", "--nofile=256"] },
  );
  assertEquals([
    outcomes.includes("ok"),
    outcomes.filter((code) => code !== "ok" && code !== "EMFILE"),
  ], [true, []]);
});

test("our writeFile rejects if it is aborted in the next tick", () => {
  using directory = tempDirectory();
  const codes = resultOf(
    `${STAND_INS}
    await ours.writeFile("out", "old");
    const codes = new Set();
    for (const atomic of [false, true, false, true]) {
      const stopper = new AbortController();
      process.nextTick(() => stopper.abort());
      codes.add(await codeOf(() => ours.writeFile("out", "new", { signal: stopper.signal, atomic })));
    }
    return [...codes, fs.readFileSync("out", "utf8")];`,
    directory.path,
    { isPatched: false },
  );
  assertEquals(codes, ["ABORT_ERR", "old"]);
});
