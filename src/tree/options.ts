/** The options of a walk, and their rules. */
import type { EvictOptions } from "../cache/evict.ts";
import { type ByteRange, RANGE_RULES } from "../input/arguments.ts";
import type { WorkingDirectory } from "../input/working_directory.ts";
import type { TreeAction, TreeFile } from "./results.ts";

/** One path, or any iterable of paths. */
export type Paths =
  | string
  | Uint8Array
  | URL
  | Iterable<string | Uint8Array | URL>
  | AsyncIterable<string | Uint8Array | URL>;

/** Options for anything that walks directories. The range applies to each file. */
export interface WalkOptions extends ByteRange {
  /** If any are given, take only files that match one of these globs. */
  include?: readonly string[];
  /** Skip files and directories that match one of these globs. */
  exclude?: readonly string[];
  /** Skip files of fewer bytes than this. */
  minSize?: number | bigint;
  /** Skip files of more bytes than this. */
  maxSize?: number | bigint;
  /** Skip what is on another file system than the path that led to it. */
  oneFileSystem?: boolean;
  /** Follow symbolic links that are met on the way. One that is named is always followed. */
  follow?: boolean;
  /** Stops the work. The promise rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Called for each path that fails, with a `FadviseError` or the runtime's refusal. */
  onError?(error: Error, path: string): void;
  /** Called as bytes are dealt with. `total` is null while files are still being found. */
  onProgress?(progress: { done: number; total: number | null }): void;
}

/** Options for `cacheTree`. `flush` applies to `"evict"`. */
export interface TreeOptions<Action extends TreeAction = TreeAction>
  extends WalkOptions, Omit<EvictOptions, "ranges"> {
  /** For `"prefetch"`: the most bytes to read in a second. */
  rate?: number;
  /** For `"prefetch"`: the most bytes to load. They are spent on the paths in the order given. */
  budget?: number | bigint;
  /** Called for each file, in no set order, with the index of the path that led to it. */
  onFile?(file: TreeFile<Action>, origin: number): void;
}

/** @internal Options, with the directory that relative paths start from. The command needs none. */
export type Anchored<Options> = Options & { readonly cwd?: WorkingDirectory };

/** @internal Whether a file's size passes the filters of a walk. */
export function isWithinSizes(
  size: number,
  { minSize = 0, maxSize = Infinity }: WalkOptions,
): boolean {
  return size >= minSize && size <= maxSize;
}

/** What each option may hold. */
export const WALK_RULES = {
  ...RANGE_RULES,
  include: "globs",
  exclude: "globs",
  minSize: "offset",
  maxSize: "offset",
  oneFileSystem: "boolean",
  follow: "boolean",
  signal: "signal",
  onFile: "function",
  onError: "function",
  onProgress: "function",
} as const;

/** The rules for the options of `cacheTree`. */
export const TREE_RULES = {
  ...WALK_RULES,
  flush: "boolean",
  rate: "rate",
  budget: "offset",
} as const;
