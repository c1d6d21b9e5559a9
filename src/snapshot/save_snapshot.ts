import { ignore } from "../async/abort.ts";
import { checkOptions } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { readUncached } from "../streams/read_uncached.ts";
import { TEMPORARY } from "../streams/temporary_names.ts";
import { writeUncached } from "../streams/write_uncached.ts";
import { attempt, SystemFailure } from "../sys/errno.ts";
import { isSame, statPath } from "../sys/stat.ts";
import { WALK_RULES, type WalkOptions } from "../tree/options.ts";
import { addTo, emptyTotal, fileOf, type TreeFile, type TreeTotal } from "../tree/results.ts";
import { Failures, walk } from "../tree/walk.ts";
import { footer, header, mayBeSnapshot, record } from "./format.ts";

/** Options for {@linkcode saveSnapshot}. */
export interface SnapshotOptions extends WalkOptions {
  /** Called for each file that is recorded, with the index of the path that led to it. */
  onFile?(file: TreeFile<"status">, origin: number): void;
}

/** The text is written whenever there is this much of it. */
const BATCH = 256 * 1024;

/**
 * Records which parts of the files under some paths are cached, for `restoreSnapshot`, and resolves
 * to the totals. A path `to` is replaced in one step, and made durable.
 *
 * A path that fails goes to `onError`, or else rejects the promise, once the rest has been saved. If
 * every path fails, an old snapshot stays. On Deno this needs `--allow-ffi`, `--allow-read`, and
 * `--allow-write` for the snapshot's folder.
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
 * @throws {FadviseError} If the system fails, or `EINVAL` if `to` is among the paths and is not a
 * snapshot.
 */
export async function saveSnapshot(
  paths: string | URL | Iterable<string | URL> | AsyncIterable<string | URL>,
  to: FileRef,
  options: SnapshotOptions = {},
): Promise<TreeTotal<"status">> {
  const target = parseFile("save to", to);
  checkOptions("save to", target, options, WALK_RULES);
  const { offset, length, signal, onFile } = options;
  const isPath = target.path !== undefined;
  const exclude = isPath ? [...options.exclude ?? [], TEMPORARY] : options.exclude;
  const failures = new Failures("measure", options.onError);
  const total = emptyTotal("status") as TreeTotal<"status">;
  const writer = writeUncached(to, { atomic: isPath, sync: isPath, signal }).getWriter();
  writer.closed.catch(ignore);
  let text = header(options);
  let ranges = 0;
  let isAlsoInput = false;

  function flush(): Promise<void> {
    const written = writer.write(text);
    text = "";
    return written;
  }

  try {
    await writer.write(""); // A destination that cannot be written is found before the walk.
    const old = attempt(() => isPath && statPath(target.path, true));
    total.directories = await walk(paths, { ...options, exclude }, {
      order: { action: "ranges", offset, length },
      failures,
      breathe: () => text.length < BATCH ? undefined : flush(),
      onOutcome({ item: { path }, entry, origin }, outcome) {
        if (old && entry.name === path && isSame(entry, old)) isAlsoInput = true;
        try {
          text += record(path, outcome.size, outcome.runs!);
        } catch (error) {
          return failures.add(error as Error, path);
        }
        ranges += outcome.runs?.length ?? 0;
        const file = fileOf("status", path, outcome) as TreeFile<"status">;
        addTo(total, file);
        onFile?.(file, origin);
      },
    });
    // An old snapshot is named as well whenever a shell expands "*".
    if (isAlsoInput && !await mayBeSnapshot(readUncached(to))) {
      throw new SystemFailure("EINVAL", "stat", "it is one of the files to record");
    }
    if (total.files === 0 && failures.count > 0) await writer.abort();
    else {
      await writer.write(text + footer(total.files, ranges));
      await writer.close();
    }
  } catch (error) {
    await writer.abort(error).catch(ignore);
    throw explain(error, "save to", target);
  }
  failures.throwFirst();
  return total;
}
