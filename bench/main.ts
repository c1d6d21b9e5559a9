// Runs the benchmarks that are named, or all of them. docs/benchmarks.md gives the method.
import os from "node:os";
import process from "node:process";
import { CONTESTS } from "./contests.ts";
import { COSTS } from "./costs.ts";
import { KEEPING } from "./keeping.ts";
import { LOAD } from "./load.ts";
import { measure } from "./measure.ts";
import { report } from "./report.ts";

const ALL = { ...CONTESTS, ...LOAD, ...KEEPING, ...COSTS };
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ALL);
if (!names.every((name) => Object.hasOwn(ALL, name))) {
  console.error(`Usage: npm run bench [-- ${Object.keys(ALL).join(" ")}]`);
  process.exit(2);
}

const fixtures = [];
const removeFixtures = () => fixtures.splice(0).forEach((fixture) => fixture[Symbol.dispose]());
process.on("exit", removeFixtures);
process.on("SIGINT", () => process.exit(130));

console.log(`Linux ${os.release()}, ${os.availableParallelism()} × ${os.cpus()[0].model}`);
for (const name of names) {
  const contest = ALL[name]((fixture) => fixtures[fixtures.length] = fixture);
  report(contest.title, await measure(contest));
  removeFixtures();
}
