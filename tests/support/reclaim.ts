// Some virtual machines run DAMON, which drops idle pages from the cache even with memory to spare.
// A test is tried again only if that explains its failure: it counted cached pages, nothing was wrong
// but counts that came out too low, and the kernel may have reclaimed pages while it ran.
// So where a test compares two counts, the later one must stand as the actual value.
import fs from "node:fs";
import { assertEquals } from "@std/assert";

let hasCounted = false;

/** For whatever counts cached pages. */
export const counting = () => hasCounted = true;

/** Fails as a count that is too low, which `assert(count >= least)` would not. */
export const assertAtLeast = (count, least) => assertEquals(Math.min(count, least), least);

const reclaimed = () => fs.readFileSync("/proc/vmstat", "utf8").match(/^pgsteal_file.*/m)?.[0];

/** What DAMON takes shows in no counter that can be had without changing its settings. */
function isDamon(pid) {
  try {
    return fs.readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("kdamond");
  } catch {
    return false; // Not a process, or it has ended.
  }
}

const isRanges = (value) => Array.isArray(value) && value.every((item) => item?.offset >= 0);
const endOf = ({ offset, length }) => offset + length;

/** Whether taking pages out of `whole` can leave these ranges. Two that touch would be one. */
function areRemainsOf(ranges, whole) {
  return ranges.every((range, i) =>
    (i === 0 || range.offset > endOf(ranges[i - 1])) &&
    whole.some((outer) => outer.offset <= range.offset && endOf(range) <= endOf(outer))
  );
}

function isAtMost(actual, expected) {
  if (isRanges(actual) && isRanges(expected)) return areRemainsOf(actual, expected);
  if (typeof actual === "number" && typeof expected === "number") return actual <= expected;
  if (Object(actual) !== actual || Object(expected) !== expected) return actual === expected;
  return Object.keys({ ...actual, ...expected }).every((key) =>
    isAtMost(actual[key], expected[key])
  );
}

function isShort(error) {
  if (error?.operator === "deepStrictEqual") return isAtMost(error.actual, error.expected);
  return error?.cause !== undefined && isShort(error.cause); // A property test's.
}

export async function despiteReclaim(name, attempt) {
  for (let tries = 1;; tries++) {
    const before = reclaimed();
    hasCounted = false;
    try {
      return await attempt();
    } catch (error) {
      if (tries === 3 || !hasCounted || !isShort(error)) throw error;
      if (reclaimed() === before && !fs.readdirSync("/proc").some(isDamon)) throw error;
      console.error(`Trying again, as the kernel reclaims pages: ${name}: ${error.message}`);
    }
  }
}
