// Runs the benchmarks that are named, or all of them. docs/benchmarks.md gives the method.
import os from "node:os";
import process from "node:process";
import { COLD_START } from "./cold_start.ts";
import { FAST_DISK } from "./fast_disk.ts";
import { measure } from "./measure.ts";
import { NIGHT } from "./night.ts";
import { PRELOAD, PRELOAD_ON_SLOW_DISK } from "./preload.ts";
import { report } from "./report.ts";
import { SERVICE } from "./service.ts";
import { SLOW_DISK } from "./slow_disk.ts";
import { SMALL_WORK, SMALL_WORK_ON_SLOW_DISK } from "./small_work.ts";
import { STAND_INS, STAND_INS_ON_SLOW_DISK } from "./stand_ins.ts";

/** These make a device of their own. */
const NEED_ROOT = {
  ...SLOW_DISK,
  ...STAND_INS_ON_SLOW_DISK,
  ...SMALL_WORK_ON_SLOW_DISK,
  ...PRELOAD_ON_SLOW_DISK,
  ...NIGHT,
  ...COLD_START,
  ...SERVICE,
};
const ALL = {
  ...FAST_DISK,
  ...PRELOAD,
  ...STAND_INS,
  ...SMALL_WORK,
  ...NEED_ROOT,
};
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ALL);
if (!names.every((name) => Object.hasOwn(ALL, name))) {
  console.error(`Usage: npm run bench [-- ${Object.keys(ALL).join(" ")}]`);
  process.exit(2);
}

const fixtures = [];
const removeFixtures = () =>
  fixtures.splice(0).reverse().forEach((fixture) => fixture[Symbol.dispose]());
process.on("exit", removeFixtures);
process.on("SIGINT", () => process.exit(130));

console.log(`Linux ${os.release()}, ${os.availableParallelism()} × ${os.cpus()[0].model}`);
function use(fixture) {
  fixtures.push(fixture);
  return fixture;
}

for (const name of names) {
  if (name in NEED_ROOT && process.getuid() !== 0) {
    console.log(`\n${name} is left out, as it needs root.`);
  } else if (name in SERVICE) {
    await SERVICE[name]();
  } else {
    const contest = ALL[name](use);
    report(contest.title, await measure(contest));
    removeFixtures();
  }
}
