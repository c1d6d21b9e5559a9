// A program that knows nothing of the package: `unchanged.ts NAME ARG...` prints its figures as JSON.
import { Buffer } from "node:buffer";
import { execFile } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import process from "node:process";
import { promisify } from "node:util";
import { drain } from "./drain.ts";
import { timed, timedOften } from "./timing.ts";

const [name, ...args] = process.argv.slice(2);

const { Bun, Deno } = globalThis;
const openOwn = async (path) => Bun ? Bun.file(path) : (await Deno.open(path)).readable;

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
  ownStream: (path) =>
    timed(async () => await drain(Bun ? Bun.file(path).stream() : await openOwn(path))),
  async idle(directory) {
    globalThis.kept = fs.readdirSync(directory).map((name) => Bun.file(`${directory}/${name}`));
    await Bun.sleep(5000);
    const { cpu } = await timed(() => Bun.sleep(20_000));
    return { ms: cpu / 20, cpu };
  },
};

console.log(JSON.stringify(await JOBS[name](...args)));
