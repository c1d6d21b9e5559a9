// A descriptor has one owner, and a lack of descriptors or workers loses nothing.
import fs from "node:fs";
import { assert, assertEquals, assertRejects } from "@std/assert";
import * as lib from "../../mod.ts";
import { createReadStream } from "../../src/fs/mod.ts";
import { readFile, writeFile } from "../../src/fs/promises.ts";
import { beginTurn, createTurns, takeBackTurns } from "../../src/workers/turns.ts";
import { assertBelow } from "../support/bounds.ts";
import {
  assertContents,
  coldFile,
  coldFiles,
  fincore,
  handlesOf,
  KiB,
  MiB,
  opened,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { setLock } from "../support/locks.ts";
import { faulty } from "../support/mounts.ts";
import {
  COUNT_DESCRIPTORS,
  entryOf,
  evaluate,
  pause,
  READY_FOR_LIMIT,
  RUN,
  script,
  STAND_INS,
  started,
  until,
  urlOf,
  WITH_GC,
} from "../support/processes.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");
const limited = (count) => ["prlimit", `--nofile=${count}:${count}`];

test("a handle that is closed between two chunks leaves the next file untouched", async () => {
  const ways = [
    (handle, chunks) => writeFile(handle, chunks),
    (handle, chunks) => ReadableStream.from(chunks).pipeTo(lib.writeUncached(handle)),
  ];
  for (const write of ways) {
    using directory = tempDirectory();
    const handle = await fs.promises.open(directory.at("first"), "w");
    const { fd } = handle;
    const others = [];
    const chunks = async function* () {
      yield "one";
      await until(() => text(directory.at("first")) === "one");
      await handle.close();
      const path = directory.write("other", "precious");
      while (!others.includes(fd) && others.length < 50) others.push(fs.openSync(path, "r+"));
      yield "two";
    };
    const { code } = await assertRejects(() => write(handle, chunks()));
    others.forEach((other) => fs.closeSync(other));
    assertEquals([code, others.includes(fd), text(directory.at("other"))], [
      "EBADF",
      true,
      "precious",
    ]);
  }
});

test("a handle that is closed under a pending call stays open until that has ended", async () => {
  using file = coldFile(24 * MiB);
  const calls = [
    (handle) => lib.prefetch(handle),
    (handle) => lib.evict(handle),
    (handle) => readFile(handle).then(({ length }) => assertEquals(length, 24 * MiB)),
    (handle) => lib.copyUncached(handle, "/dev/null").then((size) => assertEquals(size, 24 * MiB)),
  ];
  for (const call of calls) {
    const handle = await fs.promises.open(file.path);
    await Promise.all([call(handle), handle.close()]);
    assertEquals(handlesOf(file.path), 0);
  }
});

test("a reader whose handle has been closed gives no byte of the next file", async () => {
  using file = coldFile(16 * MiB);
  const handle = await fs.promises.open(file.path);
  const stream = lib.readUncached(handle);
  const reader = stream.getReader();
  const { length } = (await reader.read()).value;
  reader.releaseLock();
  await handle.close();
  using _next = opened(file.directory.write("zeros", new Uint8Array(16 * MiB)));
  assertEquals((await assertRejects(() => assertContents(stream, length, 16 * MiB))).code, "EBADF");
});

on("deno")(
  "a Deno.FsFile that is closed under a pending call stays open for that call",
  async () => {
    using file = coldFile(24 * MiB);
    const open = Deno.openSync(file.path);
    const copying = lib.copyUncached(open, "/dev/null");
    open.close();
    assertEquals([await copying, handlesOf(file.path)], [24 * MiB, 0]);
  },
);

test("garbage collection closes no number that has become someone else's", () => {
  using directory = tempDirectory();
  const outcome = evaluate(
    `${STAND_INS}
    let collected = 0;
    const registry = new FinalizationRegistry(() => collected++);
    async function drop(name, reopened) {
      const stream = ours.createWriteStream(name);
      registry.register(stream);
      await new Promise((done) => stream.write("text", done));
      fs.closeSync(stream.fd);
      let fd;
      do fd = fs.openSync(reopened, "a"); while (fd < stream.fd);
      return [stream.fd, fd];
    }
    const pairs = [await drop("out", "journal"), await drop("same", "same")];
    // Bun scans its stack for pointers, so the last streams stay alive until others have run.
    await new Promise((done) => ours.createWriteStream("/dev/null").end("x").on("close", done));
    for (let i = 0; i < 500 && (collected < 2 || i < 5); i++) gc(), await new Promise((done) => setTimeout(done, 20));
    await new Promise((done) => setTimeout(done, 100));
    for (const [, fd] of pairs) fs.writeSync(fd, "entry");
    return [collected, pairs.map(([old, fd]) => old === fd)];`,
    { run: WITH_GC, cwd: directory.path },
  );
  assertEquals(outcome, [2, [true, true]]);
  assertEquals([text(directory.at("journal")), text(directory.at("same"))], ["entry", "textentry"]);
});

test("a burst of streams at the descriptor limit mostly succeeds, and the process recovers", () => {
  using file = coldFile(100 * KiB);
  const [outcomes, later, open] = evaluate(
    `${STAND_INS} ${COUNT_DESCRIPTORS} ${READY_FOR_LIMIT}
    const read = () => ours.createReadStream("data.bin").toArray()
      .then((chunks) => chunks.reduce((sum, { length }) => sum + length, 0), ({ code }) => code);
    const outcomes = await Promise.all(Array.from({ length: 400 }, read));
    await new Promise((done) => setTimeout(done, 50));
    const later = [await read(), (await ours.readFile("data.bin")).length];
    return [outcomes, later, descriptorsUnder(process.cwd() + "/")];`,
    { prefix: limited(256), cwd: file.directory.path },
  );
  assertEquals(outcomes.filter((outcome) => outcome !== 100 * KiB && outcome !== "EMFILE"), []);
  assertBelow(200, outcomes.filter((outcome) => outcome !== "EMFILE").length);
  assertEquals([later, open, fincore(file.path)], [[100 * KiB, 100 * KiB], 0, 0]);
});

test("with no descriptor to spare, calls on open files still work", () => {
  using file = coldFile(12 * MiB);
  const results = evaluate(
    `${STAND_INS} ${READY_FOR_LIMIT}
    const [from, to, all] = [fs.openSync("data.bin"), fs.openSync("copy", "w"), []];
    await failure(() => { while (true) all.push(fs.openSync("/dev/null")); });
    await new Promise((done) => ours.createReadStream("", { fd: from, autoClose: false, start: 0 })
      .pipe(ours.createWriteStream("", { fd: to, autoClose: false })).on("finish", done));
    const results = [await lib.copyUncached(from, to), (await failure(() => ours.readFile("data.bin"))).code];
    all.forEach((fd) => fs.closeSync(fd));
    return results;`,
    { prefix: limited(128), cwd: file.directory.path },
  );
  assertEquals([results, fincore(file.path), fincore(file.directory.at("copy"))], [
    [12 * MiB, "EMFILE"],
    0,
    0,
  ]);
});

test("thousands of whole-file calls at once queue for their descriptors", () => {
  using directory = tempDirectory();
  const sizes = evaluate(
    `${STAND_INS}
    const names = Array.from({ length: 3000 }, (_, i) => "file" + i);
    await Promise.all(names.map((name) => ours.writeFile(name, "text")));
    const all = await Promise.all(names.map((name) => ours.readFile(name)));
    return [...new Set(all.map(({ length }) => length))];`,
    { prefix: limited(1024), cwd: directory.path },
  );
  assertEquals(sizes, [4]);
});

test.slow("so do those on large files", () => {
  using file = coldFile(MiB + 1);
  const count = evaluate(
    `${STAND_INS}
    const copy = async (_, i) => await ours.writeFile("copy" + i, await ours.readFile("data.bin"));
    return (await Promise.all(Array.from({ length: 300 }, copy))).length;`,
    { prefix: limited(128), cwd: file.directory.path },
  );
  assertEquals(count, 300);
});

test("calls that share a signal put one listener on it, and take that off again", async () => {
  using file = coldFile(KiB);
  const { signal } = new AbortController();
  const { getEventListeners } = await import("node:events");
  const reads = Array.from({ length: 2000 }, () => readFile(file.path, { signal }));
  assertEquals(getEventListeners(signal, "abort").length, 1);
  await Promise.all(reads);
  assertEquals(getEventListeners(signal, "abort").length, 0);
});

test.slow("the work for 40,000 reads at once grows linearly", ["a quiet machine"], () => {
  using file = warmFile(KiB);
  const cpuFor = (count) =>
    evaluate(`${STAND_INS}
      const before = process.cpuUsage();
      await Promise.all(Array.from({ length: ${count} }, () => ours.readFile("${file.path}")));
      return process.cpuUsage(before).user;`);
  const [few, many] = [cpuFor(5000), cpuFor(40_000)];
  assert(many < 20 * few, `${few} µs, then ${many} µs`);
});

test("Workers that stream an open database leave its lock, and pile up nothing", () => {
  using directory = tempDirectory();
  const worker = directory.write(
    "worker.mjs",
    `import { createReadStream, createWriteStream } from "${entryOf("src/fs/mod.ts")}";
    import { readFile } from "${entryOf("src/fs/promises.ts")}";
    await createReadStream("app.db").toArray();
    await readFile("app.db");
    await new Promise((done) => createWriteStream("app.db", { flags: "r+", flush: true }).end("SQLite").on("close", done));`,
  );
  const [locks, counts] = evaluate(
    `${COUNT_DESCRIPTORS}
    const { locksOn } = await import("${urlOf("tests/support/locks.ts")}");
    const { Worker } = await import("node:worker_threads");
    const { once } = await import("node:events");
    const database = new (await import("node:sqlite")).DatabaseSync("app.db");
    database.exec("PRAGMA journal_mode = WAL; CREATE TABLE t (a)");
    const [locks, counts] = [[], []];
    for (let round = 0; round < 3; round++) {
      await once(new Worker("${worker}"), "exit");
      locks.push(locksOn("app.db"));
      counts.push(descriptorsUnder(process.cwd() + "/app.db"));
    }
    database.close(); // Until here, it must not be garbage collected.
    return [locks, counts];`,
    { cwd: directory.path },
  );
  assertEquals([locks, counts], [[1, 1, 1], Array(3).fill(counts[0])]);
});

test("a kept descriptor stays for as long as the program has its file open, locked or not", async () => {
  using file = coldFile(64 * KiB);
  {
    using owner = opened(file.path, "r+");
    setLock(owner.fd, "write");
    await createReadStream(file.path).toArray();
    await until(() => handlesOf(file.path) === 2);
    // Another thread could take a lock just after any test for one.
    setLock(owner.fd, "none");
    await pause(1300);
    assertEquals(handlesOf(file.path), 2);
  }
  await until(() => handlesOf(file.path) === 0, 10_000);
});

test(
  "another's lock does not make a crowded process look at all its descriptors",
  ["strace"],
  async () => {
    using file = warmFile(KiB);
    const holder = script(`const { setLock } = await import("${urlOf("tests/support/locks.ts")}");
    setLock(fs.openSync("${file.path}"), "read"); setInterval(() => {}, 1000);`);
    await using _other = await started([...RUN, file.directory.write("holder.mjs", holder)]);
    const log = file.directory.at("calls");
    const open = evaluate(
      `${STAND_INS} ${COUNT_DESCRIPTORS}
    for (let i = 0; i < 500; i++) fs.openSync("/dev/zero");
    for (let i = 0; i < 20; i++) await ours.readFile("${file.path}");
    return descriptorsUnder("${file.path}");`,
      { prefix: ["strace", "-fqqy", "--seccomp-bpf", "-e", "trace=statx", "-o", log] },
    );
    const looks = text(log).split("\n").filter((line) => /dev\/zero.*DONT_SYNC/.test(line));
    assertEquals([open, looks.length], [1, 0]);
  },
);

test("healthy reads do not wait behind one that is stuck", ["root", "cc", "pkg-config"], () => {
  using mount = faulty("hang");
  using files = coldFiles(200, KiB);
  const hang = `${mount.backing}/hang`;
  for (const cwd of [files.path, mount.path]) {
    try {
      const count = evaluate(
        `${STAND_INS}
        fs.writeFileSync("${hang}", "");
        const stuck = failure(() => ours.readFile("${mount.path}/missing"));
        const all = await Promise.all(${
          JSON.stringify(files.paths)
        }.map((path) => ours.readFile(path)));
        fs.rmSync("${hang}");
        await stuck;
        return all.length;`,
        { cwd, timeout: 15_000, killSignal: "SIGKILL" },
      );
      assertEquals([RUNTIME, count], [RUNTIME, 200]);
    } finally {
      fs.rmSync(hang, { force: true });
    }
  }
});

test("a request is either begun by its worker or taken back, and never both", () => {
  const turns = createTurns();
  assertEquals([takeBackTurns(turns, 3, 2), beginTurn(turns, 0), takeBackTurns(turns, 3, 2)], [
    0,
    true,
    2,
  ]);
  assertEquals([1, 2, 3].map((number) => beginTurn(turns, number)), [false, false, true]);
});
