// Runs the contenders of a contest in turn, and checks each run.
import { spawn, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import process from "node:process";
import { setImmediate } from "node:timers/promises";

const DEFAULT_ROUNDS = 3;

/** The CPU time of the child processes that have ended, which the kernel counts in steps of 10 ms. */
function childrenCpu() {
  const fields = readFileSync("/proc/self/stat", "utf8").split(") ").at(-1).split(" ");
  return 10 * (Number(fields[13]) + Number(fields[14]));
}

/** The time is the one that the program prints as JSON, or else that of the whole process. */
function runOnce({ before, check }, { name, command, before: ownBefore, check: ownCheck }) {
  before?.();
  ownBefore?.();
  const [cpuBefore, start] = [childrenCpu(), performance.now()];
  const [program, ...args] = command.map(String);
  const { status, stdout, stderr } = spawnSync(program, args, { encoding: "utf8" });
  const [ms, cpu] = [performance.now() - start, childrenCpu() - cpuBefore];
  if (status !== 0) throw new Error(`${name} ended with ${status}: ${stderr}`);
  const result = { ms, cpu, stdout, stderr, ...stdout.startsWith('{"') && JSON.parse(stdout) };
  try {
    ownCheck?.(result); // First, as the contest's own may read the files.
    check?.(result);
  } catch (cause) {
    throw new Error(`${name} did not do its job`, { cause });
  }
  return result;
}

const CACHED_BYTES = `find "$1" -type f -exec fincore -bno RES {} + 2>/dev/null |
  awk '{ sum += $1 } END { printf "%.0f\\n", sum }'`;

/** The bytes of a directory that are cached at the peak and at the end. Sampling slows the run. */
async function footprintOf({ before, directory }, { command: [program, ...args] }) {
  before();
  const sampler = spawn("sh", ["-c", `while :; do ${CACHED_BYTES}; done`, "sh", directory]);
  let samples = "";
  sampler.stdout.on("data", (text) => samples += text);
  await once(spawn(program, args.map(String), { stdio: "ignore" }), "close");
  sampler.kill();
  await once(sampler, "close");
  const final = Number(spawnSync("sh", ["-c", CACHED_BYTES, "sh", directory]).stdout);
  return { peak: Math.max(final, ...samples.split("\n").map(Number)), final };
}

function shuffled(entries, seed) {
  const key = ({ name }) => createHash("sha256").update(`${seed}${name}`).digest().readUInt32LE();
  return entries.toSorted((a, b) => key(a) - key(b));
}

/** Gives each contender its `runs`, and its `footprint` if the contest names a `directory`. */
export async function measure(contest) {
  const entries = contest.contenders.map((contender) => ({ ...contender, runs: [] }));
  // Round 0 warms the programs up. A run leaves its mark on the next, so the order varies.
  const rounds = Number(process.env.ROUNDS ?? contest.rounds ?? DEFAULT_ROUNDS);
  for (let round = contest.warmsUp === false ? 1 : 0; round <= rounds; round++) {
    for (const entry of shuffled(entries, round)) {
      const result = runOnce(contest, entry);
      if (round > 0) entry.runs.push(result);
      await setImmediate(); // Lets Ctrl-C in.
    }
  }
  if (contest.directory) {
    for (const entry of entries) entry.footprint = await footprintOf(contest, entry);
  }
  return entries;
}
