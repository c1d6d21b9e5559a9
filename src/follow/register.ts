/**
 * Calls `patchFs` as it is loaded, so that an unchanged program keeps its scans out of the page cache.
 * `PAGECACHE_MIN_SIZE` gives its `minSize`, as a size such as `64M`. `PAGECACHE_INCLUDE` and
 * `PAGECACHE_EXCLUDE` give its globs, separated by `:`.
 *
 * ```sh
 * node --import @pagecache/fadvise/register app.js
 * bun --preload @pagecache/fadvise/register app.js
 * deno run --allow-ffi --allow-env --allow-read --preload jsr:@pagecache/fadvise/register app.js
 * ```
 *
 * @module
 */

import { show } from "../input/arguments.ts";
import { parseSize } from "../input/parse_size.ts";
import { environmentVariable } from "../sys/defects.ts";
import { unlessRefused } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { globMatcher } from "../tree/glob.ts";
import { canPatchFs, startPatch } from "./patch_fs.ts";

const OWN_NAME = "@pagecache/fadvise/register";

function sizeSetting(name: string): bigint | undefined {
  const text = environmentVariable(name);
  if (!text) return undefined;
  const size = parseSize(text);
  if (size !== undefined) return size;
  throw new TypeError(`${name} must be a size such as 4096, 512k or 1.5G: received ${show(text)}`);
}

function globsSetting(name: string): string[] {
  const globs = environmentVariable(name)?.split(":").filter((glob) => glob !== "") ?? [];
  for (const glob of globs) {
    // The globs are matched against absolute paths, so these would silently match nothing.
    const isRelative = /^(\.\.?|~)(\/|$)/.test(glob);
    try {
      if (isRelative) throw new Error(`Cannot use the glob ${show(glob)}: give an absolute path`);
      globMatcher([glob]);
    } catch (error) {
      throw new TypeError(`${name} must be globs separated by colons. ${(error as Error).message}`);
    }
  }
  return globs;
}

/** A child that is forked in another directory gets the same flags, and could not find our name there. */
function makePreloadAbsolute(): void {
  const nodeOptions = environmentVariable("NODE_OPTIONS") ?? "";
  const namesUs = (flag: string): boolean => flag === OWN_NAME || flag.endsWith(`=${OWN_NAME}`);
  if (![...process.execArgv, ...nodeOptions.split(" ")].some(namesUs)) return;
  const { createRequire } = process.getBuiltinModule("node:module");
  const path = createRequire(`${process.cwd()}/`).resolve(OWN_NAME);
  // `--import` takes a URL, in which these would have a meaning.
  if (/[#?%]/.test(path)) return;
  const withPath = (flag: string, text: string): string =>
    namesUs(flag) ? flag.replace(OWN_NAME, () => text) : flag;
  process.execArgv.splice(0, Infinity, ...process.execArgv.map((flag) => withPath(flag, path)));
  if (!nodeOptions) return;
  const flags = nodeOptions.split(" ").map((flag) => withPath(flag, JSON.stringify(path)));
  process.env.NODE_OPTIONS = flags.join(" ");
}

let hasReportedHidden = false;

function reportHiddenOnce(path: string): void {
  if (hasReportedHidden) return;
  hasReportedHidden = true;
  console.error(
    `pagecache: scans of files such as ${JSON.stringify(path)} stay cached, as the kernel hides ` +
      "their cache from this user: run as their owner, or with CAP_FOWNER",
  );
}

startPatch({
  minSize: sizeSetting("PAGECACHE_MIN_SIZE"),
  include: globsSetting("PAGECACHE_INCLUDE"),
  exclude: globsSetting("PAGECACHE_EXCLUDE"),
}, reportHiddenOnce);
unlessRefused(makePreloadAbsolute);

function whyNotPatched(): string {
  try {
    const { runtime } = libc(false);
    return `it needs ${runtime.realDescriptorsSince ?? "Linux on a 64-bit processor"}`;
  } catch (error) {
    return (error as Error).message;
  }
}

// Node loads a preload again in each Worker.
if (!canPatchFs() && (process.getBuiltinModule?.("node:worker_threads").isMainThread ?? true)) {
  console.error(
    `pagecache: libc cannot be used here, so node:fs is not patched: ${whyNotPatched()}`,
  );
}
