/** Asks for small cold files without waiting, to read them later. So many are in flight, however few the workers. */
import { ignoreErrors } from "../../sys/errno.ts";
import { tryStat } from "../../sys/files/stat.ts";
import { storageAt } from "../../sys/files/storage.ts";
import { SMALL_READ_BYTES } from "./cached_read.ts";
import { readChunks, type ReadRequest, type ReadResult } from "./read_chunks.ts";
import { closeReader, openReader, type Reader, type ReaderOptions, requestRest } from "./reader.ts";

/** Opens a file, and asks for it if it is small and cold. Its state is then `"requested"`. */
function openAndRequest(options: ReaderOptions, maxBytes: number): Reader {
  const { reader } = openReader(options);
  if (requestRest(reader, maxBytes)) reader.state = "requested";
  return reader;
}

/** Opens a file for a read. If it is small and cold it is only asked for, and otherwise it is read at once. */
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
 * Asks for some files that will be read soon, each of up to `maxBytes`. Returns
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

/** Closes the readers that `requestFiles` has returned. */
export function closeRequested(readers: Reader[]): void {
  for (const reader of readers) closeReader(reader, 0);
}
