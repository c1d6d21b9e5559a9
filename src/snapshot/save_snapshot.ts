import { ignore } from "../async/abort.ts";
import { checkOptions } from "../input/arguments.ts";
import { toPublicError } from "../input/error.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import {
  byNameUnder,
  holdWorkingDirectory,
  NOT_HELD,
  type WorkingDirectory,
} from "../input/working_directory.ts";
import { readUncached } from "../streams/read_uncached.ts";
import { TEMPORARY_GLOB } from "../streams/temporary_names.ts";
import { ignoreErrors, SystemError } from "../sys/errno.ts";
import { under } from "../sys/files/held_directory.ts";
import { isSameFile } from "../sys/files/identity.ts";
import { statPath } from "../sys/files/stat.ts";
import type { FoundFile, SearchCounts } from "../tree/file_finder.ts";
import { type Anchored, type Paths, WALK_RULES, type WalkOptions } from "../tree/options.ts";
import { PathErrors } from "../tree/path_errors.ts";
import {
  addToTotal,
  emptyTotal,
  toTreeFile,
  type TreeFile,
  type TreeTotal,
} from "../tree/results.ts";
import { walk } from "../tree/walk.ts";
import { mayBeSnapshot } from "./parser.ts";
import { SnapshotWriter } from "./snapshot_writer.ts";

/** The size of a snapshot that records no file. */
const EMPTY_SNAPSHOT_BYTES = "pagecache-snapshot 1\nend 0 0\n".length;

/** Options for {@linkcode saveSnapshot}. */
export interface SnapshotOptions extends WalkOptions {
  /** Called for each file that is recorded, with the index of the path that led to it. */
  onFile?(file: TreeFile<"status">, origin: number): void;
}

/** @internal What came of saving a snapshot. */
export interface SaveResult {
  readonly total: TreeTotal<"status">;
  readonly skippedLinks: number;
  /** False if the snapshot was given up, which leaves an old one as it was. */
  readonly isSaved: boolean;
}

/**
 * Returns a check that throws if the walk finds the file at `path`, unless that is an older snapshot.
 * One of those is found whenever it is kept beside its data.
 */
function overwriteCheck(
  path: string | undefined,
  cwd: WorkingDirectory,
): (files: FoundFile[]) => Promise<void> {
  const old = path === undefined
    ? undefined
    : ignoreErrors(() => statPath(under(cwd.prefix, path)));
  return async (files) => {
    if (!old || !files.some(({ entry }) => isSameFile(entry, old))) return;
    if (await mayBeSnapshot(readUncached(byNameUnder(cwd, path!)))) return;
    throw new SystemError("EINVAL", "stat", "it is one of the files to record");
  };
}

/** A mount that is missing must not cost a good snapshot. */
function requireNoOldSnapshot(path: string | undefined, cwd: WorkingDirectory): void {
  const old = path === undefined
    ? undefined
    : ignoreErrors(() => statPath(under(cwd.prefix, path)));
  if (old?.kind !== "file" || old.size <= EMPTY_SNAPSHOT_BYTES) return;
  throw new SystemError("ENOENT", "open", "no file was found, so the old snapshot stays");
}

function allHiddenError(): SystemError {
  const reason = "the kernel hides the cache of every file from a user who may not write it, " +
    "so take the snapshot as root, or as their owner";
  return new SystemError("EPERM", "open", reason);
}

async function recordFiles(
  paths: Paths,
  outputPath: string | undefined,
  options: Anchored<SnapshotOptions>,
  writer: SnapshotWriter,
  errors: PathErrors,
): Promise<{ total: TreeTotal<"status">; counts: SearchCounts; hasSeenPages: boolean }> {
  const { offset, length, onFile } = options;
  const exclude = outputPath === undefined
    ? options.exclude
    : [...options.exclude ?? [], TEMPORARY_GLOB];
  const total = emptyTotal("status") as TreeTotal<"status">;
  const requireNotOutput = overwriteCheck(outputPath, options.cwd ?? NOT_HELD);
  let hasSeenPages = false;
  const counts = await walk(paths, { ...options, exclude }, {
    request: { action: "ranges", offset, length },
    errors,
    async onFound(files) {
      await requireNotOutput(files);
      await writer.flushIfFull();
    },
    onResult({ file: { path }, origin }, result) {
      try {
        writer.addFile(path, result.size, result.cachedSpans);
      } catch (error) {
        return errors.add(error as Error, path);
      }
      const file = toTreeFile("status", path, result) as TreeFile<"status">;
      hasSeenPages ||= file.pages > 0 && file.cached !== null;
      addToTotal(total, file);
      onFile?.(file, origin);
    },
  });
  total.directories = counts.directories;
  return { total, counts, hasSeenPages };
}

/** @internal `saveSnapshot`. With `isStrict`, any path that fails, or finding no file, gives it up. */
export async function runSave(
  paths: Paths,
  to: FileRef,
  options: SnapshotOptions,
  isStrict = false,
): Promise<SaveResult> {
  const output = parseFile("save to", to);
  checkOptions("save to", output, options, WALK_RULES);
  const errors = new PathErrors("measure", options.onError);
  const writer = new SnapshotWriter(to, output.path !== undefined, options);
  const anchored = { ...options, cwd: holdWorkingDirectory() };
  let result: SaveResult;
  try {
    await writer.open();
    const { total, counts, hasSeenPages } = await recordFiles(
      paths,
      output.path,
      anchored,
      writer,
      errors,
    );
    const hasFailed = errors.count > 0;
    const isEmpty = total.files === 0;
    const isSaved = isStrict ? !hasFailed && !isEmpty : !hasFailed || !isEmpty;
    if (isSaved && isEmpty) requireNoOldSnapshot(output.path, anchored.cwd);
    if (total.unknown > 0 && !hasSeenPages) throw allHiddenError();
    await (isSaved ? writer.close() : writer.abort());
    result = { total, skippedLinks: counts.skippedLinks, isSaved };
  } catch (error) {
    await writer.abort(error).catch(ignore);
    throw toPublicError(error, "save to", output);
  } finally {
    anchored.cwd.release();
  }
  errors.throwFirst();
  return result;
}

/**
 * Records which parts of the files under some paths are cached, for `restoreSnapshot`, and resolves
 * to the totals. A path `to` is replaced in one step, and made durable. A new one has mode 600.
 *
 * A path that fails goes to `onError`, or else rejects the promise, once the rest has been saved. If
 * no file can be measured, an old snapshot stays and the promise rejects. On Deno this needs `--allow-ffi`, `--allow-read`, and
 * `--allow-write` for the snapshot's directory.
 *
 * @example
 * ```ts
 * import { saveSnapshot } from "@pagecache/fadvise";
 *
 * const { files, cached } = await saveSnapshot("data.bin", "hot.snapshot");
 * console.log(`${cached} pages of ${files} files are on record`);
 * ```
 *
 * @throws {TypeError | RangeError} For a bad argument.
 * @throws {FadviseError} If the system fails, or `EINVAL` if `to` is one of the files to record,
 * and is not a snapshot.
 */
export async function saveSnapshot(
  paths: Paths,
  to: FileRef,
  options: SnapshotOptions = {},
): Promise<TreeTotal<"status">> {
  const { total } = await runSave(paths, to, options);
  return total;
}
