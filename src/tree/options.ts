/** The options of a walk. */
import { RANGE } from "../arguments.ts";
import type { EvictOptions } from "../cache/evict.ts";
import type { TreeAction, TreeFile } from "./results.ts";

/** Options for `cacheTree`. The range applies to each file, and `flush` to `"evict"`. */
export interface TreeOptions<Action extends TreeAction = TreeAction> extends EvictOptions {
  /** If any are given, only files that match one of these globs. */
  include?: readonly string[];
  /** Not files or directories that match one of these globs. */
  exclude?: readonly string[];
  /** Not files of more bytes than this. */
  maxSize?: number | bigint;
  /** Not what is on another file system than the path that led to it. */
  oneFileSystem?: boolean;
  /** Follow symbolic links that are met on the way. One that is named is always followed. */
  follow?: boolean;
  /** Called for each file, in no set order, with the index of the path that led to it. */
  onFile?(file: TreeFile<Action>, origin: number): void;
  /** Called for each path that fails, with a `FadviseError` or the runtime's refusal. */
  onError?(error: Error, path: string): void;
  /** Called as bytes are dealt with. `total` is null while files are still being found. */
  onProgress?(progress: { done: number; total: number | null }): void;
}

/** What each option may hold. */
export const TREE_RULES = {
  ...RANGE,
  include: "patterns",
  exclude: "patterns",
  maxSize: "offset",
  oneFileSystem: "boolean",
  follow: "boolean",
  flush: "boolean",
  signal: "signal",
  onFile: "function",
  onError: "function",
  onProgress: "function",
} as const;
