// Runs the one suite on every runtime, and parts of it on other builds and file systems.
// Arguments pick the runs.
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { CACHE, executable, isInstalled, ROOT } from "./setup.js";

const ALL = fs.readdirSync(join(ROOT, "tests"), { recursive: true })
  .filter((name) => name.endsWith(".test.ts")).sort();
const PORTABLE = ALL.filter((name) => /\/(fadvise|variants|residency)\./.test(name));
const PER_FILE_SYSTEM = ALL.filter((name) =>
  /\/(evict|prefetch|residency|\w+_uncached)\./.test(name)
);
const REPORT = join(CACHE, `junit-${process.pid}.xml`);
const ARM64_ROOT = "/usr/aarch64-linux-gnu";
const MUSL_LOADER = "/lib/ld-musl-x86_64.so.1";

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

/** Debian has no libstdc++ for musl. Its glibc build loads, given the few symbols musl lacks. */
function muslBun() {
  const folder = join(CACHE, "musl");
  fs.rmSync(folder, { recursive: true, force: true });
  fs.mkdirSync(folder);
  for (const name of ["libstdc++.so.6", "libgcc_s.so.1"]) {
    fs.symlinkSync(`/usr/lib/x86_64-linux-gnu/${name}`, join(folder, name));
  }
  const [source, shim] = [join(ROOT, "tests/programs/musl_shim.c"), "ld-linux-x86-64.so.2"];
  execFileSync("musl-gcc", ["-shared", "-fPIC", source, "-o", join(folder, shim)]);
  return [MUSL_LOADER, "--library-path", folder, executable("muslBun")];
}

const onArm64 = (build) => () => ["qemu-aarch64-static", "-L", ARM64_ROOT, executable(build)];
const QEMU = ["qemu-aarch64-static", `${ARM64_ROOT}/lib/libgcc_s.so.1`];

/** The cache and stream tests, with their files on a mount of their own. */
function onFileSystem(type, ...needs) {
  const wrapper =
    () => [executable("node"), "--no-warnings", "tests/support/on_file_system.ts", type];
  return { command: () => ["bun"], wrapper, files: PER_FILE_SYSTEM, needs: ["root", ...needs] };
}

function isThere(need) {
  if (need === "root") return process.getuid() === 0;
  return need[0] === "/" ? fs.existsSync(need) : isInstalled(need);
}

const RUNS = {
  "deno": { command: () => ["deno"], files: ALL },
  "bun": { command: () => ["bun"], files: ALL },
  "node": { command: () => [executable("node")], files: ALL },
  "deno-arm64": { command: onArm64("arm64Deno"), files: PORTABLE, needs: QEMU },
  "bun-arm64": { command: onArm64("arm64Bun"), files: PORTABLE, needs: QEMU },
  "bun-musl": { command: muslBun, files: PORTABLE, needs: ["musl-gcc", MUSL_LOADER] },
  "bun-xfs": onFileSystem("xfs", "mkfs.xfs"),
  "bun-btrfs": onFileSystem("btrfs", "mkfs.btrfs"),
  "bun-overlayfs": onFileSystem("overlayfs"),
  "bun-fuse": onFileSystem("fuse", "bindfs", "/dev/fuse"),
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

function perform(name, { command, wrapper, files, needs = [] }) {
  const missing = needs.find((need) => !isThere(need));
  if (missing) {
    console.log(`Skipped: needs ${missing}`);
    if (process.env.CI) return { passed: 0, failures: [`needs ${missing}`], skipped: 0 };
    return { passed: 0, failures: [], skipped: 1 };
  }
  const self = command();
  const args = [...FLAGS[name.split("-")[0]], ...files.map((file) => `./tests/${file}`)];
  const env = { ...process.env, TEST_RUNTIME_COMMAND: JSON.stringify(self) };
  const stdio = ["ignore", 1, 1];
  const [program, ...words] = [...wrapper?.() ?? [], ...self, ...args];
  const { status, signal } = spawnSync(program, words, { cwd: ROOT, env, stdio });

  const report = fs.existsSync(REPORT) ? fs.readFileSync(REPORT, "utf8") : "";
  fs.rmSync(REPORT, { force: true });
  const cases = report.split("<testcase ").slice(1);
  const failures = cases.filter((text) => /<(failure|error)\b/.test(text)).map(describe);
  const skipped = cases.filter((text) => text.includes("<skipped")).length;
  const passed = cases.length - failures.length - skipped;
  if (failures.length === 0 && (status !== 0 || cases.length === 0)) {
    failures.push(`ended with ${signal ?? status} after reporting ${cases.length} tests`);
  }
  return { passed, failures, skipped };
}

function summary({ passed, failures, skipped }) {
  return `${passed} passed, ${failures.length} failed${skipped ? `, ${skipped} skipped` : ""}`;
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(RUNS);
if (!names.every((name) => Object.hasOwn(RUNS, name))) {
  console.error(`Usage: npm test [-- ${Object.keys(RUNS).join(" ")}]`);
  process.exit(2);
}
const total = { passed: 0, failures: [], skipped: 0 };
const lines = names.map((name) => {
  console.log(`\n=== ${name} ===`);
  const result = perform(name, RUNS[name]);
  total.passed += result.passed;
  total.skipped += result.skipped;
  total.failures.push(...result.failures.map((failure) => `Failed on ${name}: ${failure}`));
  return `${name}: ${summary(result)}`;
});
// Failures are repeated here, since the end of a long log may be all that is kept or read.
console.log(`\n${[...total.failures, lines.join("\n"), summary(total)].join("\n\n")}`);
process.exitCode = total.failures.length > 0 ? 1 : 0;
