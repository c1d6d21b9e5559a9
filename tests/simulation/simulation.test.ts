// The real watcher, follower and work queue run against a fake kernel, clock and pool.
// SEEDS=5000 tries more programs, and SEED=17 only that one.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import { join, toFileUrl } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { tempDirectory } from "../support/files.ts";
import { on } from "../support/test.ts";

const FAKES = {
  "/detect.ts": "libc.ts",
  "/background_timer.ts": "clock.ts",
  "node:timers": "clock.ts",
  "/pool.ts": "pool.ts",
};

/** Resolves to the function that runs a program. `edits` are made to the source on the way. */
async function build(edits = []) {
  const { build } = await import("esbuild");
  const blocking = [
    "src/sys/process/clock.ts",
    /Atomics\.wait\(.*/,
    "globalThis.simulation.block(milliseconds);",
  ];
  function setup(bundler) {
    bundler.onResolve({ filter: /./ }, ({ path }) => {
      const fake = Object.keys(FAKES).find((name) => path.endsWith(name));
      return fake && { path: join(ROOT, "tests/simulation", FAKES[fake]) };
    });
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      let contents = fs.readFileSync(path, "utf8");
      for (const [file, text, replacement] of [blocking, ...edits]) {
        if (path !== join(ROOT, file)) continue;
        const edited = contents.replaceAll(
          text instanceof RegExp ? new RegExp(text, "g") : text,
          replacement,
        );
        assert(edited !== contents, `${file} does not have ${text}`);
        contents = edited;
      }
      return { contents, loader: "ts" };
    });
  }
  using directory = tempDirectory();
  await build({
    entryPoints: [join(ROOT, "tests/simulation/programs.ts")],
    plugins: [{ name: "fakes", setup }],
    define: { "performance.now": "globalThis.simulation.now", File: "globalThis.simulation.File" },
    bundle: true,
    format: "esm",
    platform: "node",
    outfile: directory.at("programs.mjs"),
  });
  return (await import(toFileUrl(directory.at("programs.mjs")).href)).simulate;
}

/** Resolves to a description of the first program that goes against the rules, if any does. */
async function firstFailure(simulate, pattern = /./) {
  const { SEED, SEEDS = 600 } = process.env;
  for (const seed of SEED ? [Number(SEED)] : Array(Number(SEEDS)).keys()) {
    const { tasks, faults } = await simulate(seed);
    if (faults.some((fault) => pattern.test(fault))) {
      return `SEED=${seed} (${tasks.join(", ")}): ${faults.join("; ")}`;
    }
  }
}

on("bun")("seeded programs keep to the rules", async () => {
  assertEquals(await firstFailure(await build()), undefined);
});

const WATCH = "src/follow/watch";

/** Each is the fault that has to show, and the edit that switches a rule off. */
const RULES = {
  "a name comes only from a real BunFile": [
    /had not named/,
    "runtimes/bun_files.ts",
    "!(value instanceof File)",
    "true",
  ],
  "a use ends": [/of a route|timer was left/, `${WATCH}/pace.ts`, "quietMs < MOMENT_MS", "true"],
  "only a page that was seen missing can go": [
    /of the hot set|of the old contents/,
    `${WATCH}/known_pages.ts`,
    "difference(intersect(known.unseen, span), cached)",
    "intersect(known.unseen, span)",
  ],
  "only what the process has fetched can go": [
    /of a neighbour/,
    `${WATCH}/whose_pages.ts`,
    "arrivedBytes - fetchedBytes < MIN_SCAN_BYTES",
    "true",
  ],
  "a database is left alone": [
    /of a database/,
    `${WATCH}/watched_file.ts`,
    "if (record.isDatabase &&",
    "if (false &&",
  ],
  "a file has one record": [
    /of a prefetch/,
    "src/cache/file_records.ts",
    "recordOf(stat).loads",
    "{ begun: 0, ended: 0 }",
  ],
  "only stored output can go": [
    /the only copy/,
    "src/core/pages/drop_written.ts",
    "of storedParts(file, spans)",
    "of spans",
  ],
  "the event loop never waits for a name": [
    /waited for the name/,
    `${WATCH}/file_access.ts`,
    "blocks ? tryStat(",
    "true ? tryStat(",
  ],
  "a file that is gone before a look may have been read": [
    /dropped again/,
    `${WATCH}/watched_file.ts`,
    "unclaimedBytes < leastBytes",
    "true",
  ],
  "the first look at a quiet file is postponed": [
    /each short range/,
    `${WATCH}/postponed_uses.ts`,
    "recordOf(stat).quietWatches < QUIET_WATCHES",
    "true",
  ],
  "a postponed look is made": [
    /the scan of/,
    `${WATCH}/postponed_uses.ts`,
    "if (isDue) due.push(use);",
    "",
  ],
  "an answer counts only if the program's descriptor is still open": [
    /stayed/,
    `${WATCH}/file_access.ts`,
    "return isOpenAs(fd, this.stat);",
    "return true;",
  ],
  "output that a sync holds is waited for": [
    /stayed/,
    "src/core/pages/drop_written.ts",
    "const MAX_HELD_MS = 30;",
    "const MAX_HELD_MS = 0;",
  ],
  "descriptors are listed for a scan that has gone quiet": [
    /stayed/,
    `${WATCH}/file_uses.ts`,
    'this.#search = "wanted"',
    'this.#search = "done"',
  ],
};

for (const [rule, [fault, ...edit]] of Object.entries(RULES)) {
  on("bun")(`the simulation fails unless ${rule}`, async () => {
    assert(await firstFailure(await build([edit]), fault), `no program had the fault ${fault}`);
  });
}
