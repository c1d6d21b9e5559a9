// Runs the tests. By default it takes the quick ones, with --all every one, and with --skip-quick
// all but the quick ones. Other arguments pick runs by name.
//
// Files run side by side. The tests that need a quiet machine come last, one file at a time.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { COMMAND } from "./entry_points.js";
import { CACHE, isInstalled, ROOT } from "./setup.js";
import { parseReport, summary, sumOf } from "./test_report.js";
import { jobsOf, RUNS } from "./test_runs.js";

/** A test waits for about half of its time. */
const JOBS_AT_ONCE = 2 * availableParallelism();

const FLAGS = {
  deno: (report) => [
    ...["test", "--allow-all", "--no-check", "--import-map=tests/std/import_map.json"],
    `--junit-path=${report}`,
  ],
  bun: (report) => ["test", "--reporter=junit", `--reporter-outfile=${report}`],
  node: (report) => [
    ...["--no-warnings", "--test", "--test-isolation=none"],
    ...["--test-reporter=spec", "--test-reporter-destination=stdout"],
    ...["--test-reporter=junit", `--test-reporter-destination=${report}`],
  ],
};

/** Bundles what the tests start thousands of times. Bun gets bytecode, as its executable has. */
async function bundleInto(directory) {
  // It needs esbuild, which setup.js may only just have installed.
  const { bundleModules } = await import("./bundle.js");
  const library = join(directory, "library");
  bundleModules(library);
  const flags = ["--target=bun", "--bytecode", `--outdir=${directory}/bun`];
  execFileSync("bun", ["build", ...flags, COMMAND], { cwd: ROOT });
  const command = join(library, "src/cli/main.js");
  return { library, bun: join(directory, "bun/main.js"), deno: command, node: command };
}

function isAvailable(need) {
  if (need === "root") return process.getuid() === 0;
  return need[0] === "/" ? fs.existsSync(need) : isInstalled(need);
}

/** The memory cgroups of the jobs. */
const groups = [];

/**
 * Returns the words that start a job in a new memory cgroup, whose counters then tell that job what the
 * kernel has reclaimed of it. In cgroup v2 a group with processes could have no limited groups below it.
 */
function inOwnGroup() {
  const own = fs.readFileSync("/proc/self/cgroup", "utf8").match(/^\d+:memory:(.*)/m)?.[1];
  if (!own) return [];
  let path;
  try {
    path = fs.mkdtempSync(join("/sys/fs/cgroup/memory", own, "pagecache-job-"));
  } catch {
    return []; // That takes root, and in a container the groups may be read-only.
  }
  fs.chmodSync(path, 0o755);
  groups.push(path);
  return ["sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', path];
}

function removeGroups() {
  for (const path of groups) {
    try {
      fs.rmdirSync(path);
    } catch (error) {
      console.error(`A test has left a process or a group behind: ${error.message}`);
    }
  }
}

/** Runs one process of tests, and prints its output in one piece. */
async function runJob({ name, files, selection, lane }, index) {
  const run = RUNS[name];
  const [runtimeName] = name.split("-");
  const [report, log] = ["xml", "log"].map((ending) => join(work, `${index}.${ending}`));
  const runtime = commands.get(name);
  const args = [...FLAGS[runtimeName](report), ...files.map((file) => `./tests/${file}`)];
  const env = {
    ...process.env,
    TEST_RUNTIME_COMMAND: JSON.stringify(runtime),
    TEST_COMMAND: bundles[runtimeName],
    NODE_DEBUG: "pagecache-defects",
    TEST_BUNDLE: bundles.library,
    TEST_WORK: work,
    TEST_REPORT: report,
    TEST_SELECTION: selection,
    TEST_ONLY_OWN: run.onlyOwn?.includes(files[0]) ? "1" : "",
    TEST_LANE: lane === "guest" ? "" : lane,
    ...run.env?.(bundles),
  };
  const [program, ...words] = [...inOwnGroup(), ...run.wrapper?.() ?? [], ...runtime, ...args];
  const start = Date.now();
  const output = fs.openSync(log, "a");
  const child = spawn(program, words, { cwd: ROOT, env, stdio: ["ignore", output, output] });
  fs.closeSync(output);
  const [status, signal] = await once(child, "exit");

  const seconds = (Date.now() - start) / 1000;
  const printed = fs.readFileSync(log, "utf8");
  console.log(`\n=== ${name}: ${files.join(" ")} (${seconds.toFixed(1)} s) ===\n${printed}`);
  const result = parseReport(fs.existsSync(report) ? fs.readFileSync(report, "utf8") : "", printed);
  if (result.failures.length === 0 && status !== 0) {
    result.failures.push(`${files.join(" ")} ended with ${signal ?? status}`);
  }
  result.failures.push(...printed.match(/pagecache: a defect.*/g) ?? []);
  const failures = result.failures.map((text) => `Failed on ${name}: ${text}`);
  results.get(name).push({ ...result, failures, seconds });
}

/** Takes jobs from an iterator that several callers may share. */
async function runInTurn(entries) {
  for (const [index, job] of entries) await runJob(job, index);
}

/** Returns the result of a run that this machine cannot make, or undefined if it can. */
function refusalOf(name) {
  const missing = RUNS[name].needs?.find((need) => !isAvailable(need));
  if (!missing) return undefined;
  console.log(`Skipped ${name}: needs ${missing}`);
  return process.env.CI ? { failures: [`${name} needs ${missing}`] } : { skipped: 1 };
}

const args = process.argv.slice(2);
const part = args.includes("--skip-quick") ? "rest" : args.includes("--all") ? "all" : "quick";
const known = Object.keys(RUNS).filter((name) => jobsOf(name, part).length > 0);
const picked = args.filter((arg) => arg !== "--all" && arg !== "--skip-quick");
if (!picked.every((name) => known.includes(name))) {
  console.error(`The runs are: ${known.join(" ")}`);
  process.exit(2);
}

const startTime = Date.now();
const work = fs.mkdtempSync(join(CACHE, "run-"));
fs.chmodSync(work, 0o755);
process.on("exit", () => fs.rmSync(work, { recursive: true }));
process.on("exit", removeGroups);
const bundles = await bundleInto(work);
const results = new Map();
const commands = new Map();
for (const name of picked.length > 0 ? picked : known) {
  const refusal = refusalOf(name);
  results.set(name, refusal ? [refusal] : []);
  if (!refusal) commands.set(name, RUNS[name].command?.() ?? ["bun"]);
}

const jobs = [...[...commands.keys()].flatMap((name) => jobsOf(name, part)).entries()];
const inLane = (name) => jobs.filter(([, { lane }]) => lane === name);
// A guest keeps a whole core busy, and so has the place of two jobs.
const guests = inLane("guest").map(([index, job]) => runJob(job, index));
const shared = inLane("shared").values();
const places = Array.from({ length: JOBS_AT_ONCE }, async (_, place) => {
  await guests[Math.floor(place / 2)];
  await runInTurn(shared);
});
await Promise.all([...guests, ...places]);
await runInTurn(inLane("quiet"));

const totals = [...results].map(([name, list]) => {
  const total = sumOf(list);
  if (total.passed + total.skipped + total.failures.length === 0) {
    total.failures.push(`${name} ran no test`);
  }
  return { ...total, line: `${name}: ${summary(total)}, in ${Math.round(total.seconds)} s` };
});
// Failures are repeated here, since the end of a long log may be all that is kept or read.
const total = sumOf(totals);
const elapsed = Math.round((Date.now() - startTime) / 1000);
const lines = [
  ...totals.map(({ line }) => line),
  `Retries for reclaimed pages: ${total.retries}. Time: ${elapsed} s.`,
];
console.log(`\n${[...total.failures, lines.join("\n"), summary(total)].join("\n\n")}`);
process.exitCode = total.failures.length > 0 ? 1 : 0;
