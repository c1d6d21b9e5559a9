/** Which files a patch follows, how much it remembers, and what it says of them. */

import { MiB } from "../core/span.ts";
import { freeMemory } from "../sys/cache/memory.ts";
import { environmentVariable } from "../sys/defects.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { globMatcher } from "../tree/glob.ts";
import type { FollowOptions } from "./file_policy.ts";
import { ReuseHistory } from "./reuse_history.ts";
import { realPathOf } from "./watch/file_access.ts";

const DEFAULT_MIN_SIZE = 8 * MiB;
/** Where `/proc` does not show the memory, it is taken to be this large. */
const ASSUMED_MEMORY_BYTES = 1024 * MiB;
/** A program loads its code at each start. A `.ts` file is not among these, as it may be a video. */
const PROGRAM_CODE = /\.([cm]?js|wasm)$|\/node_modules\//;
/** Under this key of the global object, all copies of the package share what their patches exclude. */
const EXCLUSIONS = /* @__PURE__ */ Symbol.for("@pagecache/fadvise exclusions");

/** The names at the start of an absolute glob that have no wildcard. */
const PLAIN_START = /^(\/[^/*?[{\\]+(?=\/|$))+/;

/** Which scans may stay cached. */
export type Keep = "reused" | "spare" | "none";
/** All the values of {@linkcode Keep}. */
export const KEEP_VALUES: readonly Keep[] = ["reused", "spare", "none"];

type PathTest = (path: string) => boolean;

function exclusions(): Set<PathTest> {
  if (!(EXCLUSIONS in globalThis)) {
    Object.defineProperty(globalThis, EXCLUSIONS, { value: new Set() });
  }
  return Reflect.get(globalThis, EXCLUSIONS);
}

/**
 * Returns a test of whether any of some globs matches a path without symbolic links. The plain start of a
 * glob may lead through a link, which may be pointed elsewhere at any time.
 */
function realPathTest(globs: readonly string[], matches: PathTest): PathTest {
  const starts = globs.flatMap((glob) => PLAIN_START.exec(glob)?.[0] ?? []);
  const targets = starts.map((start) => ignoreErrors(() => realPathOf(start, true)));
  function matchesThrough(path: string, start: string, index: number): boolean {
    const target = realPathOf(start, false) ?? targets[index];
    targets[index] = target;
    if (target === undefined || !`${path}/`.startsWith(`${target}/`)) return false;
    return matches(start + path.slice(target.length));
  }
  return (path) =>
    matches(path) || starts.some((start, index) => matchesThrough(path, start, index));
}

/** Keeps every patch of this thread from some files and directories. Returns the function that undoes it. */
export function addExclusion(globs: readonly string[]): () => void {
  if (globs.length === 0) return () => {};
  const matches = globMatcher(globs);
  const isExcluded = realPathTest(globs, (path) => {
    const names = path.split("/");
    return names.some((_, depth) => matches(names.slice(0, depth + 1).join("/")));
  });
  exclusions().add(isExcluded);
  return () => exclusions().delete(isExcluded);
}

function debugLog(): FollowOptions["log"] {
  if (!environmentVariable("NODE_DEBUG")) return undefined;
  const log = process.getBuiltinModule("node:util").debuglog("pagecache");
  return (path, text) => log("%s: %s", JSON.stringify(path), text);
}

function createHistory(keep: Keep): ReuseHistory {
  const { total } = freeMemory();
  return new ReuseHistory(total === Infinity ? ASSUMED_MEMORY_BYTES : total, keep === "spare");
}

/** @internal Returns the options for the followers and the watcher of a new patch. */
export function optionsOfPatch(
  minSize: number | bigint | undefined,
  include: readonly string[],
  keep: Keep,
): FollowOptions {
  const isIncluded = include.length > 0 ? realPathTest(include, globMatcher(include)) : undefined;
  let history: ReuseHistory | undefined;
  return {
    policy: { minSize: Number(minSize ?? DEFAULT_MIN_SIZE) },
    exclusionOf(path) {
      if (PROGRAM_CODE.test(path)) return "it is program code";
      if (isIncluded && !isIncluded(path)) return "it is not included";
      return [...exclusions()].some((test) => test(path)) ? "it is excluded" : undefined;
    },
    history: keep === "none" ? undefined : () => {
      history ??= createHistory(keep);
      return history;
    },
    log: debugLog(),
  };
}
