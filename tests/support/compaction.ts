// DONTNEED and RWF_DONTCACHE can miss a page that the kernel is moving to compact memory.
import fs from "node:fs";
import { assert } from "@std/assert";
import { MiB, PAGE, sum } from "./files.ts";

const moves = () =>
  sum(
    fs.readFileSync("/proc/vmstat", "utf8").match(/(?<=^pgmigrate_\w+ )\d+/gm)?.map(Number) ?? [],
  );

/** Gives a check of how many pages were left behind: none, or a few if as many were moved since. */
export function watchCompaction() {
  const before = moves();
  return (strays) => {
    const moved = moves() - before;
    assert(
      strays <= Math.min(moved, MiB / PAGE),
      `${strays} pages stayed, and ${moved} were moved`,
    );
  };
}
