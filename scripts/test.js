// Runs the tests. By default it takes the quick ones, with --all every one, and with --skip-quick
// all but the quick ones. Other arguments pick runs by name.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { CACHE, isInstalled, ROOT } from "./setup.js";
import { passesOf, RUNS } from "./test_runs.js";

const REPORT = join(CACHE, `junit-${process.pid}.xml`);

const FLAGS = {
  deno: [
    ...["test", "--allow-all", "--no-check", "--import-map=tests/std/import_map.json"],
    `--junit-path=${REPORT}`,
  ],
  bun: ["test", "--reporter=junit", `--reporter-outfile=${REPORT}`],
  node: [
    ...["--no-warnings", "--test", "--test-concurrency=1"],
    ...["--test-reporter=spec", "--test-reporter-destination=stdout"],
    ...["--test-reporter=junit", `--test-reporter-destination=${REPORT}`],
  ],
};

const ENTITIES = { lt: "<", gt: ">", quot: '"', apos: "'", amp: "&" };

/** A failed test's name and the start of its error, from its element in the report. */
function describe(testcase) {
  const [, name] = testcase.match(/\bname="([^"]*)"/);
  const [, attributes, body = ""] = testcase.match(
    /<(?:failure|error)\b((?:"[^"]*"|[^">])*)>([^<]*)/,
  );
  const error = body.trim() || attributes.match(/message="([^"]*)"/)?.[1] || "";
  return `${name}\n${error}`
    .replace(
      /&(#?)(\w+);/g,
      (all, hash, word) => hash ? String.fromCodePoint(`0${word}`) : ENTITIES[word] ?? all,
    )
    .split("\n").slice(0, 20).map((line) => line.slice(0, 200)).join("\n    ");
}

function isAvailable(need) {
  if (need === "root") return process.getuid() === 0;
  return need[0] === "/" ? fs.existsSync(need) : isInstalled(need);
}

function runPass(name, run, { files, selection }) {
  const runtime = run.command?.() ?? ["bun"];
  const args = [...FLAGS[name.split("-")[0]], ...files.map((file) => `./tests/${file}`)];
  const env = {
    ...process.env,
    TEST_RUNTIME_COMMAND: JSON.stringify(runtime),
    TEST_REPORT: REPORT,
    TEST_SELECTION: selection,
    ...run.env,
  };
  const [program, ...words] = [...run.wrapper?.() ?? [], ...runtime, ...args];
  const { status, signal } = spawnSync(program, words, { cwd: ROOT, env, stdio: ["ignore", 1, 1] });

  const report = fs.existsSync(REPORT) ? fs.readFileSync(REPORT, "utf8") : "";
  fs.rmSync(REPORT, { force: true });
  const cases = report.split("<testcase ").slice(1);
  const failures = cases.filter((text) => /<(failure|error)\b/.test(text)).map(describe);
  const skipped = cases.filter((text) => text.includes("<skipped")).length;
  const passed = cases.length - failures.length - skipped;
  // The slow tests of a file may all be for another runtime.
  const lacksTests = cases.length === 0 && selection !== "slow";
  if (failures.length === 0 && (status !== 0 || lacksTests)) {
    failures.push(`ended with ${signal ?? status} after reporting ${cases.length} tests`);
  }
  return { passed, failures: failures.map((text) => `Failed on ${name}: ${text}`), skipped };
}

function sumOf(results) {
  return {
    passed: results.reduce((sum, { passed }) => sum + passed, 0),
    skipped: results.reduce((sum, { skipped }) => sum + skipped, 0),
    failures: results.flatMap(({ failures }) => failures),
  };
}

function runNamed(name, part) {
  const run = RUNS[name];
  const missing = run.needs?.find((need) => !isAvailable(need));
  if (!missing) return sumOf(passesOf(run, part).map((pass) => runPass(name, run, pass)));
  console.log(`Skipped: needs ${missing}`);
  if (process.env.CI) return { passed: 0, failures: [`${name} needs ${missing}`], skipped: 0 };
  return { passed: 0, failures: [], skipped: 1 };
}

function summary({ passed, failures, skipped }) {
  return `${passed} passed, ${failures.length} failed${skipped ? `, ${skipped} skipped` : ""}`;
}

const args = process.argv.slice(2);
const part = args.includes("--skip-quick") ? "rest" : args.includes("--all") ? "all" : "quick";
const known = Object.keys(RUNS).filter((name) => passesOf(RUNS[name], part).length > 0);
const picked = args.filter((arg) => arg !== "--all" && arg !== "--skip-quick");
if (!picked.every((name) => known.includes(name))) {
  console.error(`The runs are: ${known.join(" ")}`);
  process.exit(2);
}

const results = [];
const lines = [];
for (const name of picked.length > 0 ? picked : known) {
  console.log(`\n=== ${name} ===`);
  const start = Date.now();
  const result = runNamed(name, part);
  results.push(result);
  lines.push(`${name}: ${summary(result)}, in ${Math.round((Date.now() - start) / 1000)} s`);
}
// Failures are repeated here, since the end of a long log may be all that is kept or read.
const total = sumOf(results);
console.log(`\n${[...total.failures, lines.join("\n"), summary(total)].join("\n\n")}`);
process.exitCode = total.failures.length > 0 ? 1 : 0;
