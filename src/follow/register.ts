/**
 * Calls `patchFs` as it is loaded, so that an unchanged program keeps its scans out of the page cache.
 * `PAGECACHE_MIN_SIZE` gives its `minSize`, as a size such as `64M`. `PAGECACHE_INCLUDE` and
 * `PAGECACHE_EXCLUDE` give its globs, separated by `:`. `PAGECACHE_KEEP` gives its `keep`.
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
import { type Keep, KEEP_VALUES } from "./patch_options.ts";

const OWN_NAME = "@pagecache/fadvise/register";
const IS_REGISTERED = Symbol.for(OWN_NAME);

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

function keepSetting(name: string): Keep | undefined {
  const text = environmentVariable(name) || undefined;
  if (text === undefined || KEEP_VALUES.includes(text as Keep)) return text as Keep | undefined;
  throw new TypeError(`${name} must be one of ${KEEP_VALUES.join(", ")}: received ${show(text)}`);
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

function whyNotPatched(): string {
  try {
    const { runtime } = libc(false);
    return `it needs ${runtime.realDescriptorsSince ?? "Linux on a 64-bit processor"}`;
  } catch (error) {
    return (error as Error).message;
  }
}

function register(): void {
  // `bun --hot` runs this module again at each reload.
  if (IS_REGISTERED in globalThis) return;
  startPatch({
    minSize: sizeSetting("PAGECACHE_MIN_SIZE"),
    include: globsSetting("PAGECACHE_INCLUDE"),
    exclude: globsSetting("PAGECACHE_EXCLUDE"),
    keep: keepSetting("PAGECACHE_KEEP"),
  }, reportHiddenOnce);
  Object.defineProperty(globalThis, IS_REGISTERED, { value: true });
  unlessRefused(makePreloadAbsolute);
  // Node loads a preload again in each Worker.
  if (!canPatchFs() && (process.getBuiltinModule?.("node:worker_threads").isMainThread ?? true)) {
    console.error(
      `pagecache: libc cannot be used here, so node:fs is not patched: ${whyNotPatched()}`,
    );
  }
}

// An open libc cannot be saved in a snapshot of the heap.
if (process.execArgv.some((flag) => flag.startsWith("--build-snapshot"))) {
  process.getBuiltinModule("node:v8").startupSnapshot.addDeserializeCallback(register);
} else {
  register();
}
