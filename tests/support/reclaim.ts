// Some virtual machines run DAMON, which drops idle pages from the cache even with memory to spare.
// A test is tried again only if it found too few pages or too much reading, and reclaim explains that:
// the shortfall is small, or the kernel has a record of having taken that many. Losing hot pages is the
// worst fault that the package can have, so every other failure stands at once.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { assertEquals } from "@std/assert";
import { assertBetween } from "./bounds.ts";
import { ownMemoryGroup } from "./cgroup.ts";
import { compiled } from "./compiled.ts";

const PAGE = Number(execFileSync("getconf", ["PAGESIZE"]));
/** Reclaim has been seen to take this much of a test's files. */
const MAX_UNPROVED_PAGES = 2 ** 20 / PAGE;
const MAX_TRIES = 3;
/** The fields of the package's results that count cached pages. */
const PAGE_FIELDS = ["cached", "before", "after", "charged"];

/** The one error that reclaim can explain. */
export class TooFewPages extends Error {}

const isRanges = (value) => Array.isArray(value) && value.every((item) => item?.offset >= 0);
const endOf = ({ offset, length }) => offset + length;

/** Whether taking pages out of `whole` can leave these ranges. Two that touch would be one. */
function areRemainsOf(ranges, whole) {
  return ranges.every((range, i) =>
    (i === 0 || range.offset > endOf(ranges[i - 1])) &&
    whole.some((outer) => outer.offset <= range.offset && endOf(range) <= endOf(outer))
  );
}

const pagesIn = (ranges) => ranges.reduce((sum, { length }) => sum + length, 0) / PAGE;

/**
 * Returns how many lost pages would explain every difference, or Infinity if none would. In an
 * object, only `PAGE_FIELDS` may differ, and they count the same pages.
 */
function shortfallOf(actual, expected, isCount) {
  if (isCount && isRanges(actual) && isRanges(expected)) {
    return areRemainsOf(actual, expected) ? pagesIn(expected) - pagesIn(actual) : Infinity;
  }
  if (isCount && typeof actual === "number" && typeof expected === "number") {
    return actual <= expected ? expected - actual : Infinity;
  }
  if (Object(actual) !== actual || Object(expected) !== expected) {
    return actual === expected ? 0 : Infinity;
  }
  const isList = Array.isArray(actual);
  const shortfalls = Object.keys({ ...actual, ...expected }).map((key) =>
    shortfallOf(actual[key], expected[key], isList ? isCount : PAGE_FIELDS.includes(key))
  );
  return shortfalls.reduce((all, one) => isList ? all + one : Math.max(all, one), 0);
}

/** The directories in which the running test has its files. */
export const testDirectories = new Set();

/**
 * Counts the pages that this cgroup has read again after the kernel had reclaimed them. A page that was
 * dropped by advice does not count. scripts/test.js gives each process of tests a group of its own.
 */
function countRefaults() {
  const group = ownMemoryGroup();
  const stat = group ? fs.readFileSync(`${group.path}/memory.stat`, "utf8") : "";
  return Number(stat.match(/^workingset_refault_file (\d+)/m)?.[1] ?? 0);
}

let refaultsAtStart = 0;

const refaultsOfTest = () => countRefaults() - refaultsAtStart;

/** Reading a reclaimed page erases its record, and counts as a refault instead. */
function isRecordedAsReclaimed(pages) {
  const recorded = Number(execFileSync(compiled("count_reclaimed"), [...testDirectories]));
  return recorded + refaultsOfTest() >= pages;
}

/** Asserts on the MiB that a program has read from the disk. Those include its runtime's own pages. */
export function assertFetched(mebibytes, least, most, name = "the MiB that were read") {
  try {
    assertBetween(mebibytes, least, most, name);
  } catch (cause) {
    const excessPages = (mebibytes - most) * 2 ** 20 / PAGE;
    const isExplained = excessPages > 0 && excessPages <= refaultsOfTest();
    throw isExplained ? new TooFewPages(cause.message, { cause }) : cause;
  }
}

/**
 * Asserts on cached pages: a count, a list of counts or ranges, or a result that has counts.
 * Where two counts are compared, the later one must stand as the actual value.
 */
export function assertPages(actual, expected, message) {
  try {
    assertEquals(actual, expected, message);
  } catch (cause) {
    const pages = shortfallOf(actual, expected, true);
    const isExplained = pages <= MAX_UNPROVED_PAGES ||
      (pages < Infinity && isRecordedAsReclaimed(pages));
    throw isExplained ? new TooFewPages(cause.message, { cause }) : cause;
  }
}

/** Asserts that at least so many pages are cached. */
export const assertAtLeast = (count, least) => assertPages(Math.min(count, least), least);

const reclaimed = () => fs.readFileSync("/proc/vmstat", "utf8").match(/^pgsteal_file.*/m)?.[0];

/** What DAMON takes shows in no counter that can be had without changing its settings. */
function isDamon(pid) {
  try {
    return fs.readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("kdamond");
  } catch {
    return false; // Not a process, or it has ended.
  }
}

/** A property test gives the failure of its case as the cause. */
export function mayBeReclaim(error) {
  return error instanceof TooFewPages || error?.cause instanceof TooFewPages;
}

export async function despiteReclaim(name, attempt) {
  for (let tries = 1;; tries++) {
    const before = reclaimed();
    refaultsAtStart = countRefaults();
    try {
      return await attempt();
    } catch (error) {
      if (tries === MAX_TRIES || !mayBeReclaim(error)) throw error;
      if (reclaimed() === before && !fs.readdirSync("/proc").some(isDamon)) throw error;
      // scripts/test.js counts these lines.
      process.stderr.write(
        `Trying again, as the kernel reclaims pages: ${name}\n${error.message}\n`,
      );
    }
  }
}
