/** Which files a patch follows, how much it remembers, and what it says of them. */

import { currentRuntime } from "../../runtimes/detect.ts";
import { MiB } from "../core/span.ts";
import { freeMemory } from "../sys/cache/memory.ts";
import { globMatcher } from "../tree/glob.ts";
import type { FollowOptions } from "./file_policy.ts";
import { ReuseHistory } from "./reuse_history.ts";

const DEFAULT_MIN_SIZE = 8 * MiB;
/** What is used again may take this share of the memory. */
const REUSED_SHARE = 0.25;
/** Where `/proc` does not show the memory, it is taken to be this large. */
const ASSUMED_MEMORY_BYTES = 1024 * MiB;
/** A program loads its code at each start. A `.ts` file is not among these, as it may be a video. */
const PROGRAM_CODE = /\.([cm]?js|wasm)$|\/node_modules\//;
/** Under this key of the global object, all copies of the package share what their patches exclude. */
const EXCLUSIONS = /* @__PURE__ */ Symbol.for("@pagecache/fadvise exclusions");

type PathTest = (path: string) => boolean;

function exclusions(): Set<PathTest> {
  if (!(EXCLUSIONS in globalThis)) {
    Object.defineProperty(globalThis, EXCLUSIONS, { value: new Set() });
  }
  return Reflect.get(globalThis, EXCLUSIONS);
}

/** Keeps every patch of this thread from some files and directories. Returns the function that undoes it. */
export function addExclusion(globs: readonly string[]): () => void {
  if (globs.length === 0) return () => {};
  const matches = globMatcher(globs);
  function isExcluded(path: string): boolean {
    const names = path.split("/");
    return names.some((_, depth) => matches(names.slice(0, depth + 1).join("/")));
  }
  exclusions().add(isExcluded);
  return () => exclusions().delete(isExcluded);
}

function debugLog(): FollowOptions["log"] {
  if (currentRuntime()?.hidesVariable?.("NODE_DEBUG") || !process.env.NODE_DEBUG) return undefined;
  const log = process.getBuiltinModule("node:util").debuglog("pagecache");
  return (path, text) => log("%s: %s", JSON.stringify(path), text);
}

function createHistory(): ReuseHistory {
  const { total } = freeMemory();
  return new ReuseHistory(REUSED_SHARE * (total === Infinity ? ASSUMED_MEMORY_BYTES : total));
}

/** Returns the options for the followers and the watcher of a new patch. */
export function optionsOfPatch(
  minSize: number | bigint | undefined,
  include: readonly string[],
): FollowOptions {
  const isIncluded = include.length > 0 ? globMatcher(include) : undefined;
  let history: ReuseHistory | undefined;
  return {
    policy: { minSize: Number(minSize ?? DEFAULT_MIN_SIZE) },
    exclusionOf(path) {
      if (PROGRAM_CODE.test(path)) return "it is program code";
      if (isIncluded && !isIncluded(path)) return "it is not included";
      return [...exclusions()].some((test) => test(path)) ? "it is excluded" : undefined;
    },
    history() {
      history ??= createHistory();
      return history;
    },
    log: debugLog(),
  };
}
