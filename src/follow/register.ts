/**
 * Calls `patchFs` as it is loaded, so that an unchanged program keeps its scans out of the page cache.
 * `PAGECACHE_MIN_SIZE` gives its `minSize`, as a size such as `64M`.
 *
 * ```sh
 * node --import @pagecache/fadvise/register app.js
 * bun --preload @pagecache/fadvise/register app.js
 * deno run --allow-ffi --allow-env --allow-read --preload jsr:@pagecache/fadvise/register app.js
 * ```
 *
 * @module
 */

import { currentRuntime } from "../../runtimes/detect.ts";
import { show } from "../input/arguments.ts";
import { parseSize } from "../input/parse_size.ts";
import { canPatchFs, patchFs } from "./patch_fs.ts";

const VARIABLE = "PAGECACHE_MIN_SIZE";

function minSizeFromEnvironment(): bigint | undefined {
  const text = currentRuntime()?.hidesVariable?.(VARIABLE) ? undefined : process.env[VARIABLE];
  if (!text) return undefined;
  const size = parseSize(text);
  if (size !== undefined) return size;
  throw new TypeError(
    `${VARIABLE} must be a size such as 4096, 512k or 1.5G: received ${show(text)}`,
  );
}

patchFs({ minSize: minSizeFromEnvironment() });

// Node loads a preload again in each Worker.
if (!canPatchFs() && (process.getBuiltinModule?.("node:worker_threads").isMainThread ?? true)) {
  const way = "on Linux, use Bun, Node 26, or Deno with --allow-ffi";
  console.error(`pagecache: libc cannot be used here, so node:fs is not patched: ${way}`);
}
