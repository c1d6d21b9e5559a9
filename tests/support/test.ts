// Registers tests with whichever runtime is running them.
import fs from "node:fs";
import { release } from "node:os";
import process from "node:process";
import { test as register } from "node:test";
import { isInstalled } from "../../scripts/setup.js";
import { ownMemoryGroup } from "./cgroup.ts";
import { isOn } from "./files.ts";
import { postgresDirectory } from "./postgres.ts";
import { RUNTIME } from "./processes.ts";
import { despiteReclaim } from "./reclaim.ts";

export { RUNTIME };

const isLinux = (version) => release().localeCompare(version, "en", { numeric: true }) >= 0;

/** What a test can need, besides a command. */
const NEEDS = {
  root: () => process.getuid() === 0,
  cachestat: () => isLinux("6.5") && isOn("ext4", "xfs", "btrfs"),
  "a memory cgroup": () => ownMemoryGroup() !== undefined,
  "cgroup v1": () => ownMemoryGroup()?.limit === "memory.limit_in_bytes",
  postgres: () => postgresDirectory() !== undefined,
  RWF_DONTCACHE: () => (isLinux("6.17") && isOn("ext4")) || (isLinux("6.16") && isOn("xfs")),
  "a small map count": () => fs.readFileSync("/proc/sys/vm/max_map_count", "utf8") < 1_100_000,
  // On FUSE a path is not opened to be measured, and the kernel caches writes and holes differently.
  "the usual cache": () => !isOn("fuse"),
  // Tests of peaks and of timing have a lane of their own, in which one file runs at a time. So have
  // those that need pages to stay dirty, as another test may sync the whole file system.
  "a quiet machine": () => true,
  xfs: () => isInstalled("mkfs.xfs"),
  btrfs: () => isInstalled("mkfs.btrfs"),
};

/** Those that some kernels and file systems never meet. Naming a scratch directory excuses them. */
const OF_SCRATCH = ["cachestat", "RWF_DONTCACHE", "the usual cache", "cgroup v1"];

/** `"quick"` leaves out the tests that are marked slow, and `"slow"` takes only those. */
const SELECTION = process.env.TEST_SELECTION ?? "all";

/** `"quiet"` takes only the tests that need a quiet machine, and `"shared"` only the others. */
const LANE = process.env.TEST_LANE;

/** Skips a test that cannot be run on this machine, even in CI. */
export function skip(name, reason) {
  register(`${name} (skipped: ${reason})`, { skip: reason }, () => {});
}

function add(name, needs, body) {
  if (LANE && needs.includes("a quiet machine") !== (LANE === "quiet")) return;
  const isLacking = (need) => OF_SCRATCH.includes(need) && !NEEDS[need]();
  const lacking = process.env.PAGECACHE_SCRATCH && needs.find(isLacking);
  if (lacking) return skip(name, `this kernel or file system lacks ${lacking}`);
  const missing = needs.find((need) => !(NEEDS[need]?.() ?? isInstalled(need)));
  if (missing && !process.env.CI) return skip(name, `needs ${missing}`);
  register(name, { timeout: 600_000 }, async () => {
    if (missing) throw new Error(`This test needs ${missing}`);
    await despiteReclaim(name, body);
  });
}

function registrar(isSelected) {
  return (name, ...rest) => {
    const body = rest.pop();
    if (isSelected) add(name, rest[0] ?? [], body);
  };
}

/** For tests of one runtime's own features. The other runtimes have nothing to skip. */
export function on(runtime) {
  const test = registrar(runtime === RUNTIME && SELECTION !== "slow");
  test.slow = registrar(runtime === RUNTIME && SELECTION !== "quick");
  return test;
}

/**
 * `test(name, [needs], body)`. An unmet need skips the test, and in CI fails it.
 * `test.slow` is for tests of load and growth, which `npm test` leaves to `npm run test:all`.
 * A run may ask for only the tests that name its runtime.
 */
export const test = on(process.env.TEST_ONLY_OWN ? "no runtime" : RUNTIME);
