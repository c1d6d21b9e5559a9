// `busy_program.ts SEED STEPS [patched]` plays a program that does a random mix of everything, many things at
// once, in its working directory. It throws at a wrong byte, and prints its state at the end.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import fs from "node:fs";
import process from "node:process";
import { DatabaseSync } from "node:sqlite";
import { pipeline } from "node:stream/promises";
import { Worker } from "node:worker_threads";
import { assert, assertEquals } from "@std/assert";
import * as lib from "../../mod.ts";
import {
  createReadStream,
  createWriteStream,
  readFileSync,
  writeFileSync,
} from "../../src/fs/mod.ts";
import { open, readFile, writeFile } from "../../src/fs/promises.ts";
import { contents, fincore, handlesOf, KiB, makeCold, MiB, PAGE } from "../support/files.ts";
import { locksOn } from "../support/locks.ts";
import { entryOf, pause } from "../support/processes.ts";
import { seeded } from "../support/random.ts";

const [seed, steps] = process.argv.slice(2).map(Number);
const isPatched = process.argv[4] === "patched";
// Deno sets its signals up late, and panics if it then has no descriptor.
process.on("SIGURG", () => {});
const UNPATCHED_OPEN = fs.promises.open;
const AT_ONCE = 12;
const HOME = process.cwd();
const SIZES = { tiny: 5, small: 20 * KiB, medium: MiB + 1, large: 20 * MiB + 3 };
const HOT = [4 * MiB, 6 * MiB];
const SIDES = ["left", "right"];
const lasting = new AbortController();

/** Each side has files of the same names, which differ by this much in where their bytes start. */
const shiftOf = (side) => 1000 * SIDES.indexOf(side);

function warm(side) {
  const fd = fs.openSync(`${HOME}/${side}/large`, "r+");
  fs.writeSync(
    fd,
    contents(HOT[0] + shiftOf(side), HOT[1] + shiftOf(side)),
    0,
    HOT[1] - HOT[0],
    HOT[0],
  );
  fs.fdatasyncSync(fd);
  fs.closeSync(fd);
}

for (const side of SIDES) {
  fs.mkdirSync(`${side}/out`, { recursive: true });
  for (
    const [name, size] of Object.entries({ ...SIZES, plaything: 3 * MiB, popular: SIZES.large })
  ) {
    fs.writeFileSync(`${side}/${name}`, contents(shiftOf(side), shiftOf(side) + size));
    makeCold(`${side}/${name}`);
  }
  warm(side);
}
fs.mkdirSync("database");
const DATABASE = `${HOME}/database/app.db`;
const database = new DatabaseSync(DATABASE);
database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; CREATE TABLE t (a)");
database.exec("INSERT INTO t VALUES (0)");
const locks = () => [locksOn(DATABASE), locksOn(`${DATABASE}-shm`)];

/** What should be true at the end. */
const model = { side: "left", rows: 1, lines: 0, outputs: 0 };
/** They are removed only when all is quiet, as a pipeline that is aborted does not wait for its end. */
const outputs = [];
const LOG = `${HOME}/log`;
const LINE = `${"x".repeat(299)}\n`;
const OTHER_LINE = `${"y".repeat(299)}\n`;
process.chdir(model.side);

/** A file by its relative name, and what it holds in the directory where we are now. */
function pickSource(random) {
  const name = random.pick(Object.keys(SIZES));
  const shift = shiftOf(model.side);
  const bytesAt = (start, end) => contents(shift + start, shift + Math.min(end, SIZES[name]));
  return { name, size: SIZES[name], bytesAt };
}

/** A file that holds "old", and a check of what it holds later, which marks it for removal. */
function newOutput() {
  const name = `out/${model.outputs++}`;
  const path = `${HOME}/${model.side}/${name}`;
  fs.writeFileSync(path, "old");
  function check(...allowed) {
    const bytes = fs.readFileSync(path);
    assert(allowed.some((one) => bytes.equals(Buffer.from(one))), `${path} has wrong bytes`);
    outputs.push(path);
  }
  return { name, path, check };
}

/** Resolves to whether the work came to its end. It is sometimes aborted. */
async function perhapsAborted(random, work) {
  if (random.below(3) > 0) return await work(lasting.signal).then(() => true);
  const stopper = new AbortController();
  const timer = setTimeout(() => stopper.abort(), random.below(8));
  try {
    await work(stopper.signal);
    return true;
  } catch (error) {
    if (error.name !== "AbortError") throw error;
    return false;
  } finally {
    clearTimeout(timer);
  }
}

const ACTIONS = {
  changeDirectory(random) {
    model.side = random.pick(SIDES);
    process.chdir(`${HOME}/${model.side}`);
  },
  async read(random) {
    const { name, size, bytesAt } = pickSource(random);
    const [offset, stopAfter, ending] = [random.below(size), random.below(40), random.below(3)];
    const mode = random.pick([undefined, "byob"]);
    await perhapsAborted(random, async (signal) => {
      const reader = lib.readUncached(name, { offset, signal }).getReader({ mode });
      for (let at = offset, count = 0;; count++) {
        if (count === stopAfter && ending === 0) return await reader.cancel();
        if (count === stopAfter && ending === 1) return; // It is dropped.
        const { done, value } = await reader.read(mode && new Uint8Array(100 * KiB));
        if (done) return assertEquals(at, size);
        assert(bytesAt(at, at += value.length).equals(value), `wrong bytes in ${name}`);
      }
    });
  },
  async replace(random) {
    const { name, size, bytesAt } = pickSource(random);
    const out = newOutput();
    const ways = [
      (signal) => lib.copyUncached(name, out.name, { signal }),
      (signal) =>
        lib.readUncached(name).pipeTo(lib.writeUncached(out.name, { atomic: true, signal })),
    ];
    const isDone = await perhapsAborted(random, random.pick(ways));
    out.check(bytesAt(0, size), ...isDone ? [] : ["old"]);
  },
  async standIn(random) {
    const { name, size, bytesAt } = pickSource(random);
    const out = newOutput();
    const path = `${process.cwd()}/${out.name}`;
    const ways = [
      () => Promise.resolve(writeFileSync(out.name, readFileSync(name))),
      async (signal) =>
        await writeFile(path, await readFile(name, { signal }), { atomic: true, signal }),
      (signal) =>
        pipeline(createReadStream(name), createWriteStream(out.name, { atomic: true }), { signal }),
    ];
    const isDone = await perhapsAborted(random, random.pick(ways));
    out.check(bytesAt(0, size), ...isDone ? [] : ["old"]);
  },
  /** Closes a handle under a pending call, and at once opens a file that is likely to get its number. */
  async closeEarly(random) {
    const { name, size, bytesAt } = pickSource(random);
    const [out, next] = [newOutput(), newOutput()];
    const [from, to] = await Promise.all([
      fs.promises.open(`${process.cwd()}/${name}`),
      fs.promises.open(out.path, "w"),
    ]);
    const ways = [
      () => lib.copyUncached(from, to),
      async () => await writeFile(to, [bytesAt(0, size >> 1), bytesAt(size >> 1, size)]),
    ];
    const work = random.pick(ways)().then(() => true, (error) => assertEquals(error.code, "EBADF"));
    await pause(random.below(3));
    await Promise.all([from.close(), to.close()]);
    const reused = fs.openSync(next.path, "r+");
    const isDone = await work;
    fs.closeSync(reused);
    out.check(bytesAt(0, isDone ? size : fs.statSync(out.path).size));
    next.check("old");
  },

  async scan(random) {
    const { name, size, bytesAt } = pickSource(random);
    // The patch keeps what is read again, so it gets a twin of the large file whose cache is not checked.
    const isForPatch = fs.promises.open !== UNPATCHED_OPEN && name === "large";
    await using handle = isForPatch
      ? await fs.promises.open(`${process.cwd()}/popular`)
      : await open(`${process.cwd()}/${name}`);
    const buffer = Buffer.alloc(300 * KiB);
    for (let at = 0; at < size;) {
      const { bytesRead } = await handle.read(buffer);
      assert(
        bytesAt(at, at += bytesRead).equals(buffer.subarray(0, bytesRead)),
        `wrong bytes in ${name}`,
      );
    }
  },

  async dropWriter() {
    const out = newOutput();
    await lib.writeUncached(out.name, { atomic: true, signal: lasting.signal }).getWriter().write(
      "new",
    );
    out.check("old");
  },
  async append(random) {
    const writer = lib.writeUncached(LOG, { append: true }).getWriter();
    for (let count = random.below(500); count > 0; count--) {
      await writer.write(LINE);
      model.lines++;
      if (count % 20 > 0) continue;
      fs.appendFileSync(LOG, OTHER_LINE);
      model.lines++;
    }
    await writer.close();
  },
  async useDatabase(random) {
    database.exec("INSERT INTO t VALUES (1)");
    model.rows++;
    const ways = [
      () => lib.cacheTree(random.pick(["status", "evict", "prefetch"]), "../database"),
      () => lib.copyUncached(DATABASE, "/dev/null"),
      () => readFile(DATABASE),
      () => createReadStream(DATABASE).toArray(),
      () => lib.saveSnapshot("../database", "/dev/null"),
      async () => await (await lib.guardCache("../database")).release(),
      () => lib.residencySync(`${DATABASE}-shm`),
    ];
    await random.pick(ways)();
  },
  async measure(random) {
    const { name, size } = pickSource(random);
    const [figures] = await Promise.all([lib.residency(name), lib.cachedRanges(name)]);
    assertEquals(figures.size, size);
  },
  async steer(random) {
    const ways = [
      (signal) => lib.prefetch("plaything", { signal, rate: random.pick([undefined, 50 * MiB]) }),
      (signal) => lib.evict("plaything", { signal }),
      async (signal) =>
        await (await lib.lockPages("plaything", { length: 64 * KiB, signal })).release(),
      () => lib.fadvise("plaything", "dontneed"),
      async (signal) => {
        const saved = `${HOME}/saved-${model.outputs++}`;
        await lib.saveSnapshot("plaything", saved, { signal });
        await lib.restoreSnapshot(saved, { signal });
      },
    ];
    await perhapsAborted(random, random.pick(ways));
  },
};

async function play(firstStep, count) {
  let next = firstStep;
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    while (next < firstStep + count) {
      const random = seeded(1_000_000 * seed + next++);
      await random.pick(Object.values(ACTIONS))(random);
    }
  }));
}

/** Reads with next to no descriptor to spare. A call may fail with EMFILE, but must leave nothing. */
async function playAtLimit() {
  const taken = [];
  try {
    while (true) taken.push(fs.openSync("/dev/null"));
  } catch (error) {
    assertEquals(error.code, "EMFILE");
  }
  for (const fd of taken.splice(-4)) fs.closeSync(fd);
  const ways = [readFile, async (name) => Buffer.concat(await createReadStream(name).toArray())];
  await Promise.all(Array.from({ length: 24 }, async (_, step) => {
    const { name, size, bytesAt } = pickSource(seeded(step));
    const bytes = await ways[step % 2](name).catch((error) => assertEquals(error.code, "EMFILE"));
    assert(!bytes || bytesAt(0, size).equals(bytes), `wrong bytes in ${name}`);
  }));
  for (const fd of taken) fs.closeSync(fd);
}

/** A Worker of the program's streams the open database, and ends. */
async function playInWorker() {
  const code = `import { createReadStream } from "${entryOf("src/fs/mod.ts")}";
    await createReadStream("${DATABASE}").toArray();`;
  fs.writeFileSync(`${HOME}/worker.mjs`, code);
  await once(new Worker(`${HOME}/worker.mjs`), "exit");
}

const openFiles = () => handlesOf(`${HOME}/left`) + handlesOf(`${HOME}/right`) + handlesOf(LOG);

/** Waits for the streams that were dropped, and returns the size of the heap. */
async function settle() {
  for (let round = 0; round < 5 || (openFiles() > 0 && round < 300); round++) {
    // Bun scans its stack for pointers, so the last streams stay alive until others have run.
    await lib.readUncached("/proc/version").pipeTo(lib.writeUncached("/dev/null"));
    globalThis.gc();
    await pause(20);
  }
  for (const path of outputs.splice(0)) fs.rmSync(path);
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

const locksBefore = locks();
assert(locksBefore.every((count) => count > 0), "SQLite holds no locks");
await play(0, 100);
const heapBefore = await settle();
const STEPS_PER_ROUND = 200;
for (let step = 100; step < steps; step += STEPS_PER_ROUND) {
  // A machine that reclaims idle pages would take these in a long run, so they are written again.
  await settle();
  SIDES.forEach(warm);
  {
    using _patch = isPatched ? lib.patchFs({ include: ["popular"] }) : null;
    await play(step, STEPS_PER_ROUND);
    await playAtLimit();
  }
  await playInWorker();
}
const heapGrowth = await settle() - heapBefore;

const lines = fs.readFileSync(LOG, "utf8").split(/(?<=\n)/);
const actual = {
  cached: SIDES.flatMap((side) =>
    Object.keys(SIZES).map((name) => fincore(`${HOME}/${side}/${name}`))
  ),
  locks: `${locks()}`,
  rows: `${database.prepare("SELECT count(*) AS rows FROM t").get().rows}`,
  wholeLines: `${lines.filter((line) => line === LINE || line === OTHER_LINE).length}`,
  leftovers: SIDES.flatMap((side) => fs.readdirSync(`${HOME}/${side}/out`)).join(),
  descriptors: openFiles(),
  heap: heapGrowth < 16 * MiB ? "level" : `${heapGrowth} bytes more`,
  databaseDescriptors: handlesOf(DATABASE) < 20 * AT_ONCE ? "few" : "many",
};
const expected = {
  cached: SIDES.flatMap(() => [0, 0, 0, (HOT[1] - HOT[0]) / PAGE]),
  locks: `${locksBefore}`,
  rows: `${model.rows}`,
  wholeLines: `${model.lines}`,
  leftovers: "",
  descriptors: 0,
  heap: "level",
  databaseDescriptors: "few",
};
console.log(JSON.stringify({ actual, expected }));
