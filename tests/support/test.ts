// Registers tests with whichever runtime is running them.
import fs from "node:fs";
import { release } from "node:os";
import process from "node:process";
import { test as register } from "node:test";
import { isInstalled } from "../../scripts/setup.js";
import { ownMemoryGroup } from "./cgroup.ts";
import { SCRATCH } from "./files.ts";
import { despiteReclaim } from "./reclaim.ts";

export const RUNTIME = globalThis.Deno ? "deno" : globalThis.Bun ? "bun" : "node";

const isLinux = (version) => release().localeCompare(version, "en", { numeric: true }) >= 0;
const isOn = (...types) => types.includes(fs.statfsSync(SCRATCH).type);
const [EXT4, XFS, BTRFS] = [0xef53, 0x58465342, 0x9123683e];

/** What a test can need, besides a command. */
const NEEDS = {
  root: () => process.getuid() === 0,
  cachestat: () => isLinux("6.5") && isOn(EXT4, XFS, BTRFS),
  "a memory cgroup": () => ownMemoryGroup() !== undefined,
  RWF_DONTCACHE: () => (isLinux("6.17") && isOn(EXT4)) || (isLinux("6.16") && isOn(XFS)),
  "a small map count": () => fs.readFileSync("/proc/sys/vm/max_map_count", "utf8") < 1_100_000,
  xfs: () => isInstalled("mkfs.xfs"),
  btrfs: () => isInstalled("mkfs.btrfs"),
};

/** Skips a test that cannot be run on this machine, even in CI. */
export function skip(name, reason) {
  register(`${name} (skipped: ${reason})`, { skip: reason }, () => {});
}

/** `test(name, [needs], body)`. An unmet need skips the test, and in CI fails it. */
export function test(name, ...rest) {
  const body = rest.pop();
  const missing = rest[0]?.find((need) => !(NEEDS[need]?.() ?? isInstalled(need)));
  if (missing && !process.env.CI) return skip(name, `needs ${missing}`);
  register(name, { timeout: 600_000 }, async () => {
    if (missing) throw new Error(`This test needs ${missing}`);
    await despiteReclaim(name, body);
  });
}

/** For tests of one runtime's own features. The other runtimes have nothing to skip. */
export const on = (runtime) => runtime === RUNTIME ? test : () => {};
