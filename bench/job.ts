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

function read(how, path, offset, length) {
  if (how === "readUncached") return lib.readUncached(path, { offset, length });
  if (how === "readFile") return [APIS.ours.readFile(path)];
  if (how === "fs.promises.readFile") return [fs.promises.readFile(path)];
  return fs.createReadStream(path, length && { start: offset, end: offset + length - 1 });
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
  if (["readUncached", "readFile", "copyUncached"].includes(how)) {
    await lib.residency(new URL(import.meta.url));
  }
  return await job(how, path);
};

const LOAD = {
  cancels: (how, path) => atOnce(range(64), () => drain(read(how, path), 4 * MiB)),
  ranges: (how, path) => atOnce(range(256), (i) => drain(read(how, path, i * 4 * MiB, 4 * MiB))),
  followers: (how, path) =>
    atOnce(range(16), async (i) => {
      await new Promise((resolve) => setTimeout(resolve, 20 * i));
      return await drain(read(how, path, 0, 128 * MiB));
    }),
  files: (how, tree) => atOnce(filesIn(tree), (path) => drain(read(how, path))),
  smallFiles: (how, tree) => inTurn(filesIn(tree), (path) => drain(read(how, path))),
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
  smallRanges: (how, path) =>
    inTurn(range(200), (i) => drain(read(how, path, (i * 73 % 200) * 5 * MiB, 64 * 1024))),
  copies(how, tree) {
    const copy = how === "copyFile" ? fs.promises.copyFile : lib.copyUncached;
    return inTurn(filesIn(tree), (path, i) => copy(path, `${tree}.copies/${i}`));
  },
  byob: (how, path) =>
    timed(async () => {
      let [buffer, bytes] = [new Uint8Array(MiB), 0];
      if (how === "readUncached") {
        const reader = lib.readUncached(path).getReader({ mode: "byob" });
        for (let next; !(next = await reader.read(buffer)).done; bytes += next.value.length) {
          buffer = new Uint8Array(next.value.buffer);
        }
        return { bytes };
      }
      const file = await fs.promises.open(path);
      for (let size; (size = (await file.read(buffer, 0, MiB)).bytesRead);) bytes += size;
      await file.close();
      return { bytes };
    }),
};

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
  async residency(path, count) {
    const fd = fs.openSync(path);
    return await timedOften(async () => {
      for (let i = 1; i < count; i++) await lib.residency(fd);
      return await lib.residency(fd);
    }, count);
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
  async guardedTar(cwd, prefetch) {
    const tar = await import("tar");
    return await timed(async () => {
      await using _guard = await lib.guardCache(cwd, { prefetch: prefetch !== undefined });
      return await drain(tar.create({ cwd }, ["."]));
    });
  },
  fsReadFileSync(api, tree) {
    const paths = filesIn(tree);
    APIS[api].readFileSync(new URL(import.meta.url)); // Opens libc.
    return timed(() => ({
      bytes: paths.reduce((sum, path) => sum + APIS[api].readFileSync(path).length, 0),
    }));
  },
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
    await lib.residency(path); // Starts a worker.
    return await timed(() => lib.prefetch(path));
  },
  async prefetchDescriptor(path) {
    const fd = fs.openSync(path);
    return await timed(() => lib.prefetch(fd));
  },
  lockPages: (path) => timed(() => lib.lockPages(path)),
  async firstAdvice(path, advice) {
    const fd = fs.openSync(path);
    lib.isSupported(); // Opens libc.
    return await timed(() => lib.fadvise(fd, advice));
  },
  async stall(when, action, ...paths) {
    // These are enough to start all the workers.
    const busy = () => Promise.all(Array.from({ length: 64 }, () => lib.residency(paths[0])));
    if (when === "later") { for (const end = Date.now() + 1000; Date.now() < end;) await busy(); }
    return await longestStall(() => lib[action](...paths));
  },
};

console.log(JSON.stringify(await JOBS[name](...args)));
