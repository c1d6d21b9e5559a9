// Runs a program that knows nothing of the package, with the preload or without it.
import { fileURLToPath } from "node:url";
import { assertEquals } from "@std/assert";
import { tempDirectory } from "./files.ts";
import { entryOf, ENV, exec, preloading, RUN } from "./processes.ts";

export const REGISTER = fileURLToPath(entryOf("src/follow/register.ts"));

const PRELUDE = `import fs from "node:fs";
  import process from "node:process";
  import { Buffer } from "node:buffer";
  import { pipeline } from "node:stream/promises";
  const MiB = 2 ** 20;
  const drain = async (chunks) => { for await (const _ of chunks); };
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const codeOf = (action) => (async () => action())().then(() => "ok", (error) => error.code ?? error.name);`;

/** Runs a body in a directory. `result` is what it returns. `run` is the command of the runtime. */
export function runProgram(
  body,
  cwd,
  { isPatched = true, prefix = [], run = RUN, ...options } = {},
) {
  using directory = tempDirectory();
  const main = directory.write(
    "main.mjs",
    `${PRELUDE}
    console.log(JSON.stringify(await (async () => { ${body} })() ?? null));`,
  );
  const flags = isPatched ? preloading(REGISTER) : [];
  const { status, stdout, stderr } = exec([...prefix, ...run, ...flags, main], { cwd, ...options });
  assertEquals(status, 0, `${body}\n${stdout}${stderr}`);
  return { result: JSON.parse(stdout), stderr };
}

/** Gives what a body returns. It must print nothing on standard error. */
export function resultOf(body, cwd, options) {
  const { result, stderr } = runProgram(body, cwd, options);
  assertEquals(stderr, "");
  return result;
}

/** For a body: `fetchedMiB()` is what the process has read from the disk since the body began. */
export const COUNT_FETCHED = `
  const readIo = () => fs.readFileSync("/proc/self/io", "utf8").match(/^read_bytes: (\\d+)/m)[1] / MiB;
  const fetchedAtStart = readIo();
  const fetchedMiB = () => readIo() - fetchedAtStart;`;

/** For a body: `cachedMiB(path)` asks fincore, and `untilCached` waits for at most that many MiB. */
export const ASK_FINCORE = `
  const { execFileSync } = await import("node:child_process");
  const cachedMiB = (path) => execFileSync("fincore", ["-bno", "RES", path]) / MiB;
  const untilCached = async (path, most) => {
    for (const end = Date.now() + 5000; cachedMiB(path) > most && Date.now() < end;) await pause(20);
    return cachedMiB(path);
  };`;

/** The options that give a program some more environment variables. */
export const withEnv = (variables) => ({ env: { ...ENV, ...variables } });

/** For a body: `own.read(path)` and `own.readAt(path, offset)` use what only the watcher can follow. */
export const OWN_FUNCTIONS = `const own = globalThis.Deno ? {
    read: async (path) => drain((await Deno.open(path)).readable),
    async readAt(path, offset) {
      using file = await Deno.open(path);
      await file.seek(offset, 0);
      await file.read(new Uint8Array(4096));
    },
    write: (path, data) => Deno.writeFile(path, data),
  } : globalThis.Bun ? {
    read: (path) => drain(Bun.file(path).stream()),
    readAt: (path, offset) => Bun.file(path).slice(offset, offset + 4096).bytes(),
    write: (path, data) => Bun.write(path, data),
  } : {
    read: (path) => fs.promises.readFile(path),
    readAt: async (path, offset) => (await fs.openAsBlob(path)).slice(offset, offset + 4096).bytes(),
    write: (path, data) => fs.promises.writeFile(path, data),
  };`;
