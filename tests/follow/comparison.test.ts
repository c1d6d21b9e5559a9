// A seeded program runs with the preload and without it, on a disk that fails part of the time, with cold
// names, and with a database in a Worker. Whatever it can observe has to be the same.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { contents, MiB } from "../support/files.ts";
import { failingDisk, makeMountCold } from "../support/mounts.ts";
import { REGISTER } from "../support/preload.ts";
import { output, preloading, RUN } from "../support/processes.ts";
import { test } from "../support/test.ts";

function play(seed, steps, flags) {
  using disk = failingDisk();
  for (const [index, size] of [5, 100_000, 9 * MiB, 17 * MiB + 3].entries()) {
    fs.writeFileSync(`${disk.path}/source${index}`, contents(index, index + size));
  }
  makeMountCold(disk);
  const program = join(ROOT, "tests/follow/unaware_program.ts");
  const args = [`${seed}`, `${steps}`, disk.path, disk.backing];
  return JSON.parse(output([...RUN, ...flags, program, ...args], { cwd: ROOT }));
}

function assertSame(seed, steps) {
  const [without, patched] = [[], preloading(REGISTER)].map((flags) => play(seed, steps, flags));
  assertEquals(patched, without, `seed ${seed}`);
  const outcomes = without.log.map((line) => line.at(-1));
  assert(outcomes.includes("failed") && outcomes.includes("stored"), outcomes.join());
  assertEquals(without.database, { hasRun: true, unlocked: 0 });
}

test("a seeded program observes the same with the preload", ["root"], () => assertSame(1, 16));

test.slow("so do longer ones", ["root"], () => [2, 3].forEach((seed) => assertSame(seed, 50)));
