// Some virtual machines run DAMON, which drops idle pages from the cache even with memory to spare.
// A test is tried again only if `assertPages` found too few pages, and the kernel may have reclaimed
// some while the test ran. Every other failure stands at once.
import fs from "node:fs";
import process from "node:process";
import { assertEquals } from "@std/assert";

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

/** Whether lost pages would explain every difference. In an object, only `PAGE_FIELDS` may differ. */
function isShort(actual, expected, isCount) {
  if (isCount && isRanges(actual) && isRanges(expected)) return areRemainsOf(actual, expected);
  if (isCount && typeof actual === "number" && typeof expected === "number") {
    return actual <= expected;
  }
  if (Object(actual) !== actual || Object(expected) !== expected) return actual === expected;
  return Object.keys({ ...actual, ...expected }).every((key) =>
    isShort(actual[key], expected[key], Array.isArray(actual) ? isCount : PAGE_FIELDS.includes(key))
  );
}

/**
 * Asserts on cached pages: a count, a list of counts or ranges, or a result that has counts.
 * Where two counts are compared, the later one must stand as the actual value.
 */
export function assertPages(actual, expected, message) {
  try {
    assertEquals(actual, expected, message);
  } catch (cause) {
    throw isShort(actual, expected, true) ? new TooFewPages(cause.message, { cause }) : cause;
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
