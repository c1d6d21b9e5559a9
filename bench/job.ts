// One timed job, in whichever runtime runs this: `job.ts NAME ARG...` prints its figures as JSON.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { createRequire } from "node:module";
import process from "node:process";

const MiB = 2 ** 20;
const [name, ...args] = process.argv.slice(2);

async function timed(work) {
  const start = performance.now();
  const figures = await work();
  return { ...figures, ms: performance.now() - start };
}

/** The time of one call, from the fastest of 20 batches. */
async function timedOften(batch, count) {
  const runs = [];
  for (let i = 0; i < 20; i++) runs.push(await timed(() => batch(Number(count))));
  const [best] = runs.sort((a, b) => a.ms - b.ms);
  return { ...best, ms: best.ms / count };
}

// The addon runs on a Node that cannot import TypeScript.
let lib;
const imported = await timed(async () => {
  if (name !== "addon") lib = await import("@pagecache/fadvise");
});

/** Ends with a read, so that the cache shows whether the advice was given. */
async function adviseOften(path, count, advise) {
  const fd = fs.openSync(path);
  const loop = (times) => {
    for (let i = 0; i < times; i++) advise(fd);
  };
  const figures = await timedOften(loop, count);
  fs.readSync(fd, Buffer.alloc(1));
  return figures;
}

async function drain(chunks) {
  let bytes = 0;
  for await (const chunk of chunks) bytes += chunk.length;
  return { bytes };
}

async function produce(size, write) {
  const chunk = Buffer.alloc(MiB, "data");
  for (let at = 0; at < size; at += MiB) await write(chunk, at);
}

async function writePlain(path, size, afterEach) {
  const fd = fs.openSync(path, "w");
  await produce(size, (chunk, at) => {
    fs.writeSync(fd, chunk);
    afterEach?.(fd, "dontneed", { offset: at, length: MiB });
  });
  fs.fdatasyncSync(fd);
}

async function writeUncached(path, size, options) {
  const writer = lib.writeUncached(path, options).getWriter();
  await produce(size, (chunk) => writer.write(chunk));
  await writer.close();
}

/** The longest gap between the ticks of a 1 ms timer. */
async function longestStall(work) {
  let [last, ms] = [performance.now(), 0];
  const tick = () => [last, ms] = [performance.now(), Math.max(ms, performance.now() - last)];
  const timer = setInterval(tick, 1);
  await work();
  tick();
  clearInterval(timer);
  return { ms };
}

const JOBS = {
  import: () => ({ ...imported, exports: Object.keys(lib).length }),
  fadviseSync: (path, count) => adviseOften(path, count, (fd) => lib.fadviseSync(fd, "random")),
  fadviseRange(path, count) {
    let offset = 0;
    const advise = (fd) => lib.fadviseSync(fd, "random", { offset: offset += 512, length: 512 });
    return adviseOften(path, count, advise);
  },
  addon(path, count, folder) {
    const addon = createRequire(`${folder}/`)("fadvise");
    return adviseOften(path, count, (fd) => addon.posix_fadvise(fd, 0, 0, addon.POSIX_FADV_RANDOM));
  },
  async residency(path, count) {
    const fd = fs.openSync(path);
    return await timedOften(async () => {
      for (let i = 1; i < count; i++) await lib.residency(fd);
      return await lib.residency(fd);
    }, count);
  },

  readUncached: (path) => timed(() => drain(lib.readUncached(path))),
  createReadStream: (path) => timed(() => drain(fs.createReadStream(path))),
  readTextbook: (path) =>
    timed(() => {
      const [fd, chunk] = [fs.openSync(path), Buffer.alloc(MiB)];
      for (let offset = 0, length;; offset += length) {
        if ((length = fs.readSync(fd, chunk)) === 0) return { bytes: offset };
        lib.fadviseSync(fd, "dontneed", { offset, length });
      }
    }),

  writeUncached: (path, size) => timed(() => writeUncached(path, size)),
  writeDurable: (path, size) => timed(() => writeUncached(path, size, { sync: true })),
  writePlain: (path, size) => timed(() => writePlain(path, size)),
  writeTextbook: (path, size) => timed(() => writePlain(path, size, lib.fadviseSync)),

  async prefetch(path) {
    await lib.residency(path); // Starts a helper thread.
    return await timed(() => lib.prefetch(path));
  },
  async stall(when, action, ...paths) {
    // These are enough to start all the helper threads.
    const busy = () => Promise.all(Array.from({ length: 64 }, () => lib.residency(paths[0])));
    if (when === "later") { for (const end = Date.now() + 1000; Date.now() < end;) await busy(); }
    return await longestStall(() => lib[action](...paths));
  },
};

console.log(JSON.stringify(await JOBS[name](...args)));
