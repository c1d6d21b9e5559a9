// A program that knows nothing of the package: `unchanged.ts NAME ARG...` prints its figures as JSON.
import { Buffer } from "node:buffer";
import { execFile } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import process from "node:process";
import { promisify } from "node:util";
import { drain } from "./drain.ts";
import { longestStall, timed, timedOften } from "./timing.ts";

const [name, ...args] = process.argv.slice(2);

async function serve(directory) {
  const { default: express } = await import("express");
  const server = express().use(express.static(directory)).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

const JOBS = {
  import: (specifier) =>
    timed(async () => ({ exports: Object.keys(await import(specifier)).length })),
  /** It runs until it is killed. */
  server: async (directory) => (await serve(directory)).url,
  /** The time for each request, in the best of four seconds. */
  async express(directory, file) {
    const { server, url } = await serve(directory);
    const runs = [];
    for (let second = 0; second < 4; second++) {
      const load = () => promisify(execFile)("wrk", ["-t1", "-c8", "-d1s", `${url}/${file}`]);
      const { stdout, ms, cpu } = await timed(load);
      if (stdout.includes("Non-2xx")) throw new Error(stdout);
      const requests = stdout.match(/(\d+) requests in/)[1];
      runs.push({ ms: ms / requests, cpu: cpu / requests });
    }
    server.close();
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
  /** Reading the first file starts a worker. */
  async stall(first, second) {
    await drain(fs.createReadStream(first));
    return await longestStall(() => drain(fs.createReadStream(second)));
  },
  async tar(cwd) {
    const tar = await import("tar");
    return await timed(() => drain(tar.create({ cwd }, ["."])));
  },
};

console.log(JSON.stringify(await JOBS[name](...args)));
