// The package inside a long-running program, which busy_program.ts plays.
import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { watchCompaction } from "../support/compaction.ts";
import { sum, tempDirectory } from "../support/files.ts";
import { output, WITH_GC } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { RUNTIME, test } from "../support/test.ts";

function play(seed, steps, mode = "") {
  using directory = tempDirectory();
  const program = join(ROOT, "tests/host/busy_program.ts");
  const flags = RUNTIME === "deno" ? [`--import-map=${ROOT}/tests/std/import_map.json`] : [];
  const assertExplained = watchCompaction();
  const printed = output([
    "prlimit",
    "--nofile=1024:1024",
    ...WITH_GC,
    ...flags,
    program,
    `${seed}`,
    `${steps}`,
    mode,
  ], {
    cwd: directory.path,
  });
  const { actual, expected } = JSON.parse(printed);
  assertEquals({ ...actual, cached: null }, { ...expected, cached: null });
  const kept = actual.cached.map((pages, index) => Math.min(pages, expected.cached[index]));
  assertExplained(sum(actual.cached) - sum(kept));
  assertPages(kept, expected.cached);
}

test("a busy program ends with its bytes, locks, hot pages, descriptors and heap in order", () => {
  play(1, 300);
});

test.slow("so does one that runs for long", () => {
  play(2, 4000);
});

test.slow("so does one with the patch on", () => {
  play(3, 700, "patched");
});
