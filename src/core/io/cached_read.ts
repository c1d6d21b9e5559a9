/**
 * Reads a small file whose name and pages are cached on the calling thread, by calls that cannot wait for
 * a device or a server. That spares it the trip to a worker. In any doubt it is given up.
 */
import { cachestat, hasCachestat, pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { libc } from "../../sys/ffi/libc.ts";
import { isOnLocalDisk } from "../../sys/files/mounts.ts";
import { tryOpenCached } from "../../sys/files/open.ts";
import { tryStatCached } from "../../sys/files/stat.ts";
import { closeFile, reuseKept } from "../../sys/locks/user_file.ts";
import { MiB, pagesIn } from "../span.ts";
import { windowAt } from "./cold_notes.ts";
import { isHot } from "./ledger.ts";
import { readChunks } from "./read_chunks.ts";
import { closeReader, createCachedReader, type ReaderOptions } from "./reader.ts";

/** A read of up to this size is small. */
export const SMALL_READ_BYTES: number = MiB;

/** Opens without changing the access time, as that could wait for the file system's journal. */
function openIfCached(path: string): number {
  const flags = libc().abi.O_NOATIME;
  return reuseKept(path, flags, "libc") ?? tryOpenCached(path, flags);
}

/** Reads what is left of a path, if that is all cached and fits in `size` bytes. It never waits. */
export function readIfCached(options: ReaderOptions, size: number): ArrayBuffer | undefined {
  const { file: path, offset, length, flags } = options;
  if (typeof path !== "string" || flags || !hasCachestat()) return undefined;
  const stat = tryStatCached(path);
  if (typeof stat === "number" || stat.kind !== "file") return undefined;
  // A cached page may start readahead, so the pages after the range have to be cached as well.
  const rest = { start: offset ?? 0, end: stat.size };
  const restBytes = rest.end - rest.start;
  const wantedBytes = Math.min(length, restBytes);
  const isSmall = wantedBytes > 0 && wantedBytes <= size && restBytes <= SMALL_READ_BYTES;
  const fd = isSmall && isOnLocalDisk(stat) ? openIfCached(path) : -1;
  if (fd < 0) return undefined;

  const isCached = (): boolean =>
    ignoreErrors(() => cachestat(fd, rest.start, restBytes)?.cached) === pagesIn(rest, pageSize());
  // If another reader dropped the pages first, this read would load them again, and for good.
  if (!isHot(stat, [windowAt(rest.start), windowAt(rest.end - 1)], isCached)) {
    closeFile(fd);
    return undefined;
  }
  const result = ignoreErrors(() =>
    readChunks(createCachedReader(fd, stat, rest.start, wantedBytes), { size })
  );
  if (result?.reader) closeReader(result.reader, rest.start);
  return result?.bytesRead === wantedBytes ? result.buffers[0] : undefined;
}
