// One timed job, in whichever runtime runs this: `job.ts NAME ARG...` prints its figures as JSON.
import { Buffer } from "node:buffer";
import { once } from "node:events";
import fs from "node:fs";
import process from "node:process";
import * as lib from "@pagecache/fadvise";
import { drain } from "./drain.ts";
import { longestStall, timed, timedOften } from "./timing.ts";

const MiB = 2 ** 20;
const [name, ...args] = process.argv.slice(2);

/** The functions that stand in for those of node:fs, and those themselves. */
const APIS = {
  ours: {
    ...await import("@pagecache/fadvise/fs"),
    ...await import("@pagecache/fadvise/fs/promises"),
  },
  theirs: { ...fs, readFile: fs.promises.readFile, writeFile: fs.promises.writeFile },
};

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

function read(how, path) {
  if (how === "readUncached") return lib.readUncached(path);
  if (how === "readFile") return [APIS.ours.readFile(path)];
  if (how === "fs.promises.readFile") return [fs.promises.readFile(path)];
  return fs.createReadStream(path);
}

const range = (count) => Array.from({ length: count }, (_, i) => i);
const filesIn = (tree) =>
  fs.readdirSync(tree).flatMap((a) =>
    fs.readdirSync(`${tree}/${a}`).map((b) => `${tree}/${a}/${b}`)
  );

/** The peak memory of the process is in the figures too. */
async function atOnce(items, work) {
  const figures = await timed(async () => {
    const results = await Promise.all(items.map(work));
    return { bytes: results.reduce((sum, { bytes }) => sum + bytes, 0) };
  });
  const peak = fs.readFileSync("/proc/self/status", "utf8").match(/VmHWM:\s*(\d+)/)[1];
  return { ...figures, memory: peak * 1024 };
}

const inTurn = (items, work) =>
  timed(async () => {
    let bytes = 0;
    for (const [i, item] of items.entries()) bytes += (await work(item, i))?.bytes;
    return { bytes };
  });

/** A service has its threads running, the runtime's and ours, so they are started first. */
const running = (job) => async (how, path) => {
  await drain(read(how, new URL(import.meta.url)));
  if (["readUncached", "readFile"].includes(how)) {
    await lib.residency(new URL(import.meta.url));
  }
  return await job(how, path);
};

const LOAD = {
  /** The longest stall of a 1 ms timer is in the figures too. */
  async cachedFiles(how, tree) {
    const paths = filesIn(tree);
    let figures;
    const { ms: stallMs } = await longestStall(async () => {
      figures = await inTurn(paths, (path) => drain(read(how, path)));
    });
    return { ...figures, stallMs };
  },
  manyAtATime(how, tree) {
    const paths = filesIn(tree);
    return atOnce(range(64), async () => {
      let bytes = 0;
      while (paths.length > 0) {
        const result = await drain(read(how, paths.pop()));
        bytes += result.bytes;
      }
      return { bytes };
    });
  },
};

/** As in a service, our worker and the runtime's threads are running before the work is timed. */
async function smallWork(api, items, work) {
  await drain(APIS[api].createReadStream(new URL(import.meta.url)));
  if (api === "ours") await lib.residency(new URL(import.meta.url));
  return await inTurn(items, work);
}

const JOBS = {
  ...Object.fromEntries(Object.entries(LOAD).map(([name, job]) => [name, running(job)])),
  fadviseSync: (path, count) => adviseOften(path, count, (fd) => lib.fadviseSync(fd, "random")),
  fadviseRange(path, count) {
    let offset = 0;
    const advise = (fd) => lib.fadviseSync(fd, "random", { offset: offset += 512, length: 512 });
    return adviseOften(path, count, advise);
  },

  readUncached: (path) => timed(() => drain(lib.readUncached(path))),
  createReadStream: (path) => timed(() => drain(fs.createReadStream(path))),
  fsRead: (api, path) => timed(() => drain(APIS[api].createReadStream(path))),
  fsWrite: (api, path, size) =>
    timed(async () => {
      const stream = APIS[api].createWriteStream(path, { flush: true });
      const chunk = Buffer.alloc(64 * 1024, "data");
      for (let at = 0; at < size; at += chunk.length) {
        if (!stream.write(chunk)) await once(stream, "drain");
      }
      await once(stream.end(), "close");
    }),
  fsWriteFiles(api, directory) {
    const data = Buffer.alloc(16 * 1024, "data");
    return smallWork(api, range(2000), (i) => APIS[api].writeFile(`${directory}/${i}`, data));
  },
  fsSmallStreams: (api, tree) =>
    smallWork(api, filesIn(tree), (path) => drain(APIS[api].createReadStream(path))),
  fsReadFileSync(api, tree) {
    const paths = filesIn(tree);
    APIS[api].readFileSync(new URL(import.meta.url)); // Opens libc.
    return timed(() => ({
      bytes: paths.reduce((sum, path) => sum + APIS[api].readFileSync(path).length, 0),
    }));
  },
  /** Reads 2,000 blocks that lie 256 KiB apart, in no order. */
  scattered(how, path) {
    const ranges = range(2000).map((i) => ({ offset: i * 769 % 2000 * 256 * 1024, length: 4096 }));
    const fd = fs.openSync(path);
    lib.fadviseSync(fd, "random");
    return timed(async () => {
      if (how === "prefetch") await lib.prefetch(fd, { ranges });
      if (how === "fadviseSync") ranges.forEach((one) => lib.fadviseSync(fd, "willneed", one));
      const block = Buffer.alloc(4096);
      return {
        bytes: ranges.reduce((sum, { offset }) => sum + fs.readSync(fd, block, 0, 4096, offset), 0),
      };
    });
  },
  readTextbook: (path) =>
    timed(() => {
      const [fd, chunk] = [fs.openSync(path), Buffer.alloc(MiB)];
      for (let offset = 0, length;; offset += length) {
        if ((length = fs.readSync(fd, chunk)) === 0) return { bytes: offset };
        lib.fadviseSync(fd, "dontneed", { offset, length });
      }
    }),
};

console.log(JSON.stringify(await JOBS[name](...args)));
