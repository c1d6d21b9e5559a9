// Runs programs in processes of their own: traced, restricted or with calls that fail.
import { spawn, spawnSync } from "node:child_process";
import fs from "node:fs";
import { constants } from "node:os";
import process from "node:process";
import { assertEquals } from "@std/assert";
import { join, toFileUrl } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { compiled } from "./compiled.ts";
import { fincore, tempDirectory } from "./files.ts";
import { assertAtLeast } from "./reclaim.ts";

export { compiled };

export const RUNTIME = globalThis.Deno ? "deno" : globalThis.Bun ? "bun" : "node";

export const urlOf = (path) => toFileUrl(join(ROOT, path)).href;

const SELF = JSON.parse(process.env.TEST_RUNTIME_COMMAND ?? "null") ?? [process.execPath];
const FLAGS = { deno: ["run", "--allow-all"], bun: [], node: ["--no-warnings"] };

/** The command that runs a script on the runtime under test. */
export const RUN = [...SELF, ...FLAGS[RUNTIME]];

/** The same, with a global `gc()`. */
export const WITH_GC = [...RUN, RUNTIME === "deno" ? "--v8-flags=--expose-gc" : "--expose-gc"];

/** For a child's script: `descriptorsUnder(start)` counts its descriptors whose path starts so. */
export const COUNT_DESCRIPTORS = `
  const descriptorsUnder = (start) => fs.readdirSync("/proc/self/fd").filter((fd) => {
    try { return fs.readlinkSync("/proc/self/fd/" + fd).startsWith(start); } catch { return false; }
  }).length;`;

/** What a child's script imports. Node is slow to strip types, and so gets a bundle. */
export const entryOf = (path) =>
  process.env.TEST_LIBRARY
    ? toFileUrl(join(process.env.TEST_LIBRARY, path.replace(/\.ts$/, ".js"))).href
    : urlOf(path);

/** For a child's script: `ours` has the functions of both stand-in modules. */
export const STAND_INS = `const ours = {
  ...await import("${entryOf("src/fs/mod.ts")}"), ...await import("${
  entryOf("src/fs/promises.ts")
}") };`;

/** For a child's script: `threads.Worker` is the class by which the package starts its workers. */
export const THREADS =
  `const threads = globalThis.Bun ? globalThis : process.getBuiltinModule("node:worker_threads");`;

/** For a child's script. Deno sets its signals up late, and panics if it then has no descriptor. */
export const READY_FOR_LIMIT = `process.on("SIGURG", () => {});`;

/** The flags that load a module before the program. */
export const preloading = (module) => [RUNTIME === "node" ? "--import" : "--preload", module];

export const ENV = { ...process.env, NO_COLOR: "1", NODE_DEBUG: "pagecache-defects" };

/** A defect breaks nothing in a user's program, and so only this report shows it. */
function assertNoDefect(printed) {
  if (`${printed}`.includes("pagecache: a defect")) throw new Error(`${printed}`);
}

export function exec([command, ...args], options) {
  const defaults = { encoding: "utf8", env: ENV, maxBuffer: 2 ** 28, timeout: 300_000 };
  const result = spawnSync(command, args, { ...defaults, ...options });
  if (result.error) throw result.error;
  assertNoDefect(result.stderr);
  return result;
}

/** Runs a command that must succeed, and gives its output. */
export function output(command, options) {
  const { status, stdout, stderr } = exec(command, options);
  assertEquals(status, 0, `${command.join(" ")} ended with ${status}:\n${stdout}${stderr}`);
  return stdout;
}

/** Starts a process that is ended, by its id, when the test is over. */
export function start([command, ...args], options) {
  const child = spawn(command, args, { env: ENV, ...options });
  const exited = new Promise((resolve) => child.on("close", (...how) => resolve(how)));
  const printed = { stdout: "", stderr: "" };
  return {
    child,
    exited,
    /** Starts gathering what it prints. */
    listen() {
      for (const name in printed) child[name].on("data", (text) => printed[name] += text);
      return printed;
    },
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await exited;
      assertNoDefect(printed.stderr);
    },
  };
}

/** A script whose body sees the package as `lib`, and whose return value is printed as JSON. */
export function script(body, { platform, entry = entryOf("mod.ts") } = {}) {
  return `import fs from "node:fs";
    import process from "node:process";
    ${platform ? `Object.defineProperty(process, "platform", { value: "${platform}" });` : ""}
    ${platform ? `const lib = await import("${entry}");` : `import * as lib from "${entry}";`}
    const failure = (action) => (async () => action())().then(() => "no error", (error) => error);
    console.log(JSON.stringify(await (async () => { ${body} })() ?? null));`;
}

/** Gives what the body returns. `prefix` runs the runtime, and `platform` is one to pose as. */
export function evaluate(body, { prefix = [], run = RUN, platform, entry, ...options } = {}) {
  using directory = tempDirectory();
  const main = directory.write("main.mjs", script(body, { platform, entry }));
  return JSON.parse(output([...prefix, ...run, main], options));
}

/** Gives strace's lines for the calls that `action(prefix)` makes under that prefix. */
export function traced(calls, action) {
  using directory = tempDirectory();
  // Without its seccomp filter, strace would stop the program at every call.
  const filter = ["--seccomp-bpf", "-e", `trace=${calls}`, "-e", "signal=none"];
  action(["strace", "-ff", "-qq", "--timestamps=unix,ns", ...filter, "-o", directory.at("t")]);
  // Each thread has a file of its own, and the times put their lines in order.
  const read = (name) => fs.readFileSync(directory.at(name), "utf8").split("\n");
  const lines = fs.readdirSync(directory.path).flatMap(read).sort();
  // strace shows the calls that are too new for it to name whatever the filter.
  return lines.map((line) => line.replace(/^\S+ /, "")).filter((line) =>
    /^(?!syscall_)\w+\(/.test(line)
  );
}

/** A prefix under which the kernel fails one system call. */
export const failing = (call, code) => [compiled("fail_call"), call, `${constants.errno[code]}`];

/** A prefix under which root has no more rights than any owner of files. */
export const UNPRIVILEGED = process.getuid() === 0
  ? ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
  : [];

/** Gives a file to another user. */
export const giveAway = (path) => fs.chownSync(path, 65534, 65534);

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export async function until(condition, patience = 60_000) {
  for (const deadline = Date.now() + patience; !condition();) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${condition}`);
    await pause(5);
  }
}

/** Waits for pages that the kernel is still reading. */
export const untilCached = (path, pages) =>
  until(() => fincore(path) >= pages).catch(() => assertAtLeast(fincore(path), pages));

/** Like `output`, but leaves the event loop free to serve the program. */
export async function outputAsync(command, options) {
  await using running = start(command, options);
  const texts = running.listen();
  assertEquals(await running.exited, [0, null], `${command.join(" ")} failed:\n${texts.stderr}`);
  return texts.stdout;
}

/** Starts a process, and waits until it has printed something. `printed` gathers what it prints. */
export async function started(command, options) {
  const running = start(command, options);
  const printed = running.listen();
  let hasEnded = false;
  running.exited.then(() => hasEnded = true);
  await until(() => printed.stdout || hasEnded);
  assertEquals([hasEnded && !printed.stdout, printed.stdout ? "" : printed.stderr], [false, ""]);
  return { ...running, printed, pid: running.child.pid };
}

/** How many bytes a process has locked. */
export const lockedBy = (pid) =>
  fs.readFileSync(`/proc/${pid}/status`, "utf8").match(/VmLck:\s*(\d+)/)[1] * 1024;
