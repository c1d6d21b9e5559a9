// A program that knows nothing of the package: `unchanged.ts NAME ARG...` prints its figures as JSON.
import { Buffer } from "node:buffer";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { drain } from "./drain.ts";
import { longestStall, timed, timedOften } from "./timing.ts";

const [name, ...args] = process.argv.slice(2);

const { Bun, Deno } = globalThis;
const openOwn = async (path) => Bun ? Bun.file(path) : (await Deno.open(path)).readable;

function streamOf(path) {
  if (Bun) return Bun.file(path).stream();
  return Deno ? openOwn(path) : fs.createReadStream(path);
}

async function readRange(path, offset, length) {
  if (Bun) return await Bun.file(path).slice(offset, offset + length).bytes();
  using file = await Deno.open(path);
  const bytes = new Uint8Array(length);
  await file.seek(offset, Deno.SeekMode.Start);
  await file.read(bytes);
  return bytes;
}

/** Gives the CPU time as the time. The timer that finds stalls costs some too, and so has a run of its own. */
async function cpuAndStall(work, count = 1) {
  const { cpu } = await timed(work);
  const { ms: stallMs } = await longestStall(work);
  return { ms: cpu / count, cpu, stallMs };
}

/** Serves a directory in the way that the runtime's manual teaches, and on Node with express. */
async function serve(directory) {
  const address = { hostname: "127.0.0.1", port: 0 };
  const respond = async ({ url }) => new Response(await openOwn(directory + new URL(url).pathname));
  if (Bun) {
    const server = Bun.serve({ ...address, fetch: respond });
    return { stop: () => server.stop(true), url: server.url.origin };
  }
  if (Deno) {
    const server = Deno.serve({ ...address, onListen() {} }, respond);
    return { stop: () => server.shutdown(), url: `http://127.0.0.1:${server.addr.port}` };
  }
  const { default: express } = await import("express");
  const server = express().use(express.static(directory)).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { stop: () => server.close(), url: `http://127.0.0.1:${server.address().port}` };
}

const JOBS = {
  /** It runs until it is killed. */
  server: async (directory) => (await serve(directory)).url,
  /** The time for each request, in the best of four seconds. */
  async requests(directory, file) {
    const { stop, url } = await serve(directory);
    const runs = [];
    for (let second = 0; second < 4; second++) {
      const load = () => promisify(execFile)("wrk", ["-t1", "-c8", "-d1s", `${url}/${file}`]);
      const { stdout, ms, cpu } = await timed(load);
      if (stdout.includes("Non-2xx")) throw new Error(stdout);
      const requests = stdout.match(/(\d+) requests in/)[1];
      runs.push({ ms: ms / requests, cpu: cpu / requests });
    }
    await stop();
    return runs.sort((a, b) => a.ms - b.ms)[0];
  },
  readFileSync: (path) =>
    timedOften((count) => {
      for (let i = 0; i < count; i++) fs.readFileSync(path);
    }, 2000),
  randomReads(path) {
    const [fd, block] = [fs.openSync(path), Buffer.alloc(4096)];
    const blocks = fs.fstatSync(fd).size / block.length;
    let index = 0;
    return timedOften((count) => {
      for (let i = 0; i < count; i++) {
        index = (index + 7919) % blocks;
        fs.readSync(fd, block, 0, block.length, index * block.length);
      }
    }, 10_000);
  },
  stream: (path) => timed(() => drain(fs.createReadStream(path))),
  ownStream: (path) => timed(async () => await drain(await streamOf(path))),
  /** Each read is in the first 64 MiB, which a first pass has cached. */
  async shortReads(path) {
    async function readMany(count) {
      for (let i = 0; i < count; i++) await readRange(path, i % 64 * 2 ** 20, 4096);
    }
    await readMany(500);
    return await cpuAndStall(() => readMany(2000), 2000);
  },
  sizes(directory) {
    const paths = fs.readdirSync(directory).map((name) => `${directory}/${name}`);
    return cpuAndStall(async () => {
      for (const path of paths) Bun.file(path).size;
      await sleep(600);
    });
  },
  /**
   * Another process holds the sockets, and asks for a range twice a second. The figure is from the median
   * second, as the runtime collects the garbage of the warm-up in one of them.
   */
  async amongSockets(path) {
    const address = { hostname: "127.0.0.1", port: 0 };
    const respond = async () => new Response(await readRange(path, 100 * 2 ** 20, 2 ** 20));
    const server = Bun
      ? Bun.serve({ ...address, idleTimeout: 0, fetch: respond })
      : Deno.serve({ ...address, onListen() {} }, respond);
    const port = server.port ?? server.addr.port;
    const curl = `curl -s --noproxy '*' http://127.0.0.1:${port}`;
    const request = `${curl} > /dev/null; sleep 0.5`;
    // Without the warm-up, most of the time would go into compiling the code that serves a request.
    const script = `ulimit -n 11000
      for i in {1..10000}; do exec {fd}<>/dev/tcp/127.0.0.1/${port}; done
      ${curl}'/[1-2000]' > /dev/null
      while true; do ${request}; ${request}; echo; done`;
    const client = spawn("bash", ["-c", script]);
    const nextSecond = () => once(client.stdout, "data");
    await nextSecond();
    const seconds = [];
    while (seconds.length < 15) seconds.push((await timed(nextSecond)).cpu);
    const cpu = seconds.sort((a, b) => a - b)[7] / 2;
    const { ms: stallMs } = await longestStall(nextSecond);
    client.kill();
    setTimeout(() => process.exit());
    return { ms: cpu, cpu, stallMs };
  },
  /** Reads all the files of a directory five times. */
  async passes(directory) {
    const paths = fs.readdirSync(directory).map((name) => `${directory}/${name}`);
    const before = process.resourceUsage().fsRead;
    for (let pass = 0; pass < 5; pass++) {
      for (const path of paths) await drain(await streamOf(path));
    }
    return (process.resourceUsage().fsRead - before) * 512;
  },
};

console.log(JSON.stringify(await JOBS[name](...args)));
