/**
 * Two ways to spare a small read its wait: for a worker, and for the disk. Both use the usual reader.
 *
 * A file whose name and pages are cached is read on the calling thread, by calls that cannot wait for
 * a device or a server. In any doubt that is given up, and a worker reads the file.
 *
 * Cold files are asked for without waiting, and read later. So many can be in flight, however few
 * the workers are.
 */
import { cachestat, hasCachestat, pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { libc } from "../../sys/ffi/libc.ts";
import { isOnLocalDisk } from "../../sys/files/mounts.ts";
import { tryOpenCached } from "../../sys/files/open.ts";
import { tryStat, tryStatCached } from "../../sys/files/stat.ts";
import { storageAt } from "../../sys/files/storage.ts";
import { closeFile, reuseKept } from "../../sys/locks/user_file.ts";
import { MiB, pagesIn } from "../span.ts";
import { windowAt } from "./cold_notes.ts";
import { isHot } from "./ledger.ts";
import { readChunks, type ReadRequest, type ReadResult } from "./read_chunks.ts";
import {
  closeReader,
  createCachedReader,
  openReader,
  type Reader,
  type ReaderOptions,
  requestRest,
} from "./reader.ts";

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

/** Opens a file, and asks for it if it is small and cold. Its state is then `"requested"`. */
function openAndRequest(options: ReaderOptions, maxBytes: number): Reader {
  const { reader } = openReader(options);
  if (requestRest(reader, maxBytes)) reader.state = "requested";
  return reader;
}

/** Does that for a read, which is served at once if the file was not asked for. */
export function startOrRead(options: ReaderOptions, request: ReadRequest): ReadResult {
  const reader = openAndRequest(options, SMALL_READ_BYTES);
  if (reader.state === "requested") return { buffers: [], bytesRead: 0, reader };
  return readChunks(reader, request);
}

/** Opening a FIFO would disturb it, and on FUSE the next open may throw away what was read. */
function isWorthRequesting(path: string, maxBytes: number): boolean {
  const stat = tryStat(path);
  const isSmallFile = typeof stat !== "number" && stat.kind === "file" && stat.size <= maxBytes;
  return isSmallFile && storageAt(path) !== "fuse";
}

/**
 * Does that for some files that will be read soon, each of up to `maxBytes`. Returns
 * their readers, which never read. Whoever reads a file shares the ledger with its reader here, so
 * the pages go when both have been closed.
 */
export function requestFiles(paths: string[], maxBytes: number): Reader[] {
  const readers: Reader[] = [];
  for (const file of paths.filter((path) => isWorthRequesting(path, maxBytes))) {
    const reader = ignoreErrors(() =>
      openAndRequest({ file, offset: null, length: Infinity }, maxBytes)
    );
    if (reader?.state === "requested") readers.push(reader);
    else if (reader) closeReader(reader, 0);
  }
  return readers;
}

/** Closes those readers. */
export function closeRequested(readers: Reader[]): void {
  for (const reader of readers) closeReader(reader, 0);
}
