import { checkOptions } from "../input/arguments.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { nodeEntryPoints } from "./node_entry_points.ts";
import { Patch } from "./patch.ts";
import { patchEntryPoints } from "./patch_entry_points.ts";
import { addExclusion, type Keep, KEEP_VALUES, optionsOfPatch } from "./patch_options.ts";
import { patchTransfers } from "./patch_transfers.ts";

/** Options for {@linkcode patchFs}. */
export interface PatchOptions {
  /** Leave files of fewer bytes than this alone. Default: 8 MiB. */
  minSize?: number | bigint;
  /** If any are given, follow only files whose absolute path matches one of these globs. */
  include?: readonly string[];
  /** Leave alone the files, and the directories, that match one of these globs. */
  exclude?: readonly string[];
  /**
   * Which scans may stay cached:
   * - `"reused"`, the default: none, until the program comes back to something that was dropped. From then on,
   *   those that are used again, and those that fit in spare memory.
   * - `"spare"`: the same from the start. It suits a server or a training loop.
   * - `"none"`: none, however often they come.
   */
  keep?: Keep;
}

/** A patch that is in place. It is a `Disposable`, wherever TypeScript knows that type. */
export interface FsPatch extends
  Record<
    SymbolConstructor extends { dispose: infer Key extends symbol } ? Key : never,
    () => void
  > {
  /** Takes the patch away, and drops what is left of the scans that it was following. */
  restore(): void;
}

/** @internal Whether there is a libc to follow the descriptors of `node:fs` with. It never prompts. */
export function canPatchFs(): boolean {
  const found = ignoreErrors(() => libc(false));
  return found?.abi.linux !== undefined && !found.runtime.realDescriptorsSince;
}

/** On Node, this brings the named imports of `node:fs` up to date. */
function updateNamedImports(): void {
  process.getBuiltinModule("node:module").syncBuiltinESMExports?.();
}

/**
 * Keeps this thread's scans out of the page cache, whichever package makes them through `node:fs`, or through
 * Deno's or Bun's own file functions. A scan is 1 MiB or more that is read or written in order, in a file of
 * at least `minSize`. Small files and random reads warm up as ever. Pages that were cached before stay, and
 * so do those that the program comes back to. Once it has come back to any, scans may fill spare memory.
 *
 * The runtime still does all the I/O. Without FFI, nothing is patched. On Deno this needs `--allow-ffi`.
 * To patch before any other module is loaded, preload `@pagecache/fadvise/register`.
 *
 * @example
 * ```ts
 * import fs from "node:fs";
 * import { patchFs } from "@pagecache/fadvise";
 *
 * using _patch = patchFs({ exclude: ["*.db"] });
 * await fs.promises.copyFile("data.bin", "data.bak");
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 */
export function patchFs(options: PatchOptions = {}): FsPatch {
  return startPatch(options);
}

/** @internal Does as `patchFs` does. `onHidden` hears of each file whose cache the kernel hides. */
export function startPatch(options: PatchOptions, onHidden?: (path: string) => void): FsPatch {
  const rules = {
    minSize: "offset",
    include: "globs",
    exclude: "globs",
    keep: { oneOf: KEEP_VALUES },
  } as const;
  checkOptions("patch", { name: "node:fs" }, options, rules);
  const { minSize, include = [], exclude = [], keep = "reused" } = options;
  const patch = new Patch({ ...optionsOfPatch(minSize, include, keep), onHidden });
  const removeExclusion = addExclusion(exclude);
  const isPossible = canPatchFs();
  if (isPossible) {
    // Once any module has imported node:fs, Deno's named imports of it cannot be changed any more.
    const fs = process.getBuiltinModule("node:fs");
    patchTransfers(patch, fs);
    patchEntryPoints(patch, [...nodeEntryPoints(fs), ...libc().runtime.entryPoints(fs)]);
    updateNamedImports();
  }
  function restore(): void {
    patch.restore();
    removeExclusion();
    if (isPossible) updateNamedImports();
  }
  return { restore, [Symbol.dispose]: restore };
}
