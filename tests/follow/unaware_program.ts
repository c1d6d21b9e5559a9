// `unaware_program.ts SEED STEPS DIRECTORY BACKING` reads and writes in a seeded mix of ways, and prints all
// that it observes. It knows nothing of the package. BACKING is the tmpfs under the directory's disk.
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import process from "node:process";
import { pipeline } from "node:stream/promises";
import { promisify } from "node:util";
import { Worker } from "node:worker_threads";
import { seeded } from "../support/random.ts";

const [seed, steps, directory, backing] = process.argv.slice(2);
const MiB = 2 ** 20;
const { Deno, Bun } = globalThis;
process.chdir(directory);

const READERS = {
  readFileSync: (name) => fs.readFileSync(name),
  readFile: (name) => promisify(fs.readFile)(name),
  stream: async (name) => Buffer.concat(await fs.createReadStream(name).toArray()),
  blob: async (name) => await (await fs.openAsBlob(name)).bytes(),
  ...Deno && {
    deno: (name) => Deno.readFile(name),
    denoOpen: async (name) => await new Response((await Deno.open(name)).readable).bytes(),
  },
  ...Bun && { bun: (name) => Bun.file(name).bytes() },
};

const WRITERS = {
  writeFileSync: (name, data) => fs.writeFileSync(name, data),
  appendFile: (name, data) => fs.promises.appendFile(name, data),
  copyFile: (name, _, source) => promisify(fs.copyFile)(source, name),
  cp: (name, _, source) => fs.promises.cp(source, name),
  stream: (name, data) =>
    pipeline([data.subarray(0, 7), data.subarray(7)], fs.createWriteStream(name)),
  async handle(name, data) {
    await using handle = await fs.promises.open(name, "w");
    for (let at = 0; at < data.length; at += MiB) await handle.write(data.subarray(at, at + MiB));
  },
  ...Deno && {
    deno: (name, data) => Deno.writeFile(name, data),
    denoCopy: (name, _, source) => Deno.copyFileSync(source, name),
  },
  ...Bun && {
    bun: (name, data) => Bun.write(name, data),
    bunCopy: (name, _, source) => Bun.write(name, Bun.file(source)),
  },
};

/** Runs transactions until it is told to stop, and counts those that find their lock gone. */
const DATABASE_WORKER = `
  const fs = require("node:fs");
  const { parentPort, workerData: { path, stop } } = require("node:worker_threads");
  const database = new (require("node:sqlite").DatabaseSync)(path);
  database.exec("PRAGMA synchronous = OFF; CREATE TABLE t (a); INSERT INTO t VALUES (zeroblob(1e7))");
  const info = (fd) => { try { return fs.readFileSync("/proc/self/fdinfo/" + fd, "utf8"); } catch { return ""; } };
  const counts = { hasRun: false, unlocked: 0 };
  parentPort.postMessage("ready");
  while (Atomics.wait(stop, 0, 0, 1) === "timed-out") {
    database.exec("BEGIN IMMEDIATE");
    if (!fs.readdirSync("/proc/self/fdinfo").some((fd) => info(fd).includes("POSIX"))) counts.unlocked++;
    database.exec("COMMIT");
    counts.hasRun = true;
  }
  parentPort.postMessage(counts);`;

function setDiskFails(fails) {
  const { blocks, bfree, bsize } = fs.statfsSync(backing);
  const size = fails ? (blocks - bfree) * bsize : 2048 * MiB;
  execFileSync("mount", ["-o", `remount,size=${size}`, backing]);
}

const digest = (bytes) => createHash("md5").update(bytes).digest("hex");

/** Where the error shows depends on when the kernel writes. That it shows does not. */
async function store(name, write) {
  try {
    await write();
    await using again = await fs.promises.open(name, "r+");
    await again.sync();
    return "stored";
  } catch {
    return "failed";
  }
}

const databasePath = fs.mkdtempSync(`${backing}/../database-`) + "/app.db";
const stop = new Int32Array(new SharedArrayBuffer(4));
const worker = new Worker(DATABASE_WORKER, {
  eval: true,
  workerData: { path: databasePath, stop },
});
await once(worker, "message");
// Closing this would drop the Worker's lock without the preload too.
const databaseFd = fs.openSync(databasePath);
const buffer = Buffer.alloc(MiB);

const log = [];
for (let step = 0; step < steps; step++) {
  const random = seeded(1000 * seed + step);
  const [reader, writer] = [READERS, WRITERS].map((ways) => random.pick(Object.keys(ways)));
  const [source, name] = [`source${random.below(4)}`, `output${step}`];
  const data = await READERS[reader](source);
  // A small file may land in a block that the disk has room for already.
  const fails = data.length > MiB && random.below(2) === 0;
  setDiskFails(fails);
  const outcome = await store(name, () => WRITERS[writer](name, data, source));
  setDiskFails(false);
  const stored = outcome === "stored" && digest(await READERS[reader](name));
  const missing = await (async () => await READERS[reader]("missing"))().catch((error) =>
    error.code
  );
  log.push([reader, writer, source, digest(data), stored, missing, outcome]);
  for (let at = 0; fs.readSync(databaseFd, buffer, 0, MiB, at) > 0; at += MiB);
}

Atomics.store(stop, 0, 1);
const [database] = await once(worker, "message");
console.log(JSON.stringify({ log, database }));
