/** Starts the jobs of many files in one call, so that a tree needs few messages between threads. */
import { type SerializedError, serializeError } from "../../sys/errno.ts";
import { under } from "../../sys/files/held_directory.ts";
import { type Identity, isSameFile } from "../../sys/files/identity.ts";
import { type Storage, storageAt } from "../../sys/files/storage.ts";
import { closePagedFile, type FileInfo, inspect, openPagedFile, replacedError } from "../file.ts";
import {
  continueJob,
  createJob,
  type JobStatus,
  onlyMeasures,
  type PageRequest,
} from "./actions.ts";

/** A file of a batch. It is a `FileInfo` if a walk has looked at it already. */
export type BatchFile = (FileInfo | { readonly path: string }) & {
  /** Fields that this file adds to the batch's request. */
  readonly request?: Partial<PageRequest>;
  /** If given, the job fails with ESTALE unless the path still leads to this very file. */
  readonly identity?: Identity;
};

/** Where one file of a batch stands. */
export type BatchResult = JobStatus | SerializedError;

/** A batch gives its thread back after this long. */
const BATCH_TIME_MS = 20;

/** Remembers the storage of each mount, which spares a system call for each file. */
type StorageCache = Map<number, Storage | undefined>;

function infoOf(entry: BatchFile, prefix: string): FileInfo {
  const path = under(prefix, entry.path);
  if (!("kind" in entry)) return inspect(path);
  return path === entry.path ? entry : { ...entry, path };
}

function openJob(
  entry: BatchFile,
  prefix: string,
  request: PageRequest,
  storages: StorageCache,
): BatchResult {
  try {
    const info = infoOf(entry, prefix);
    if (!storages.get(info.mount)) storages.set(info.mount, storageAt(info.path));
    const file = openPagedFile(info, onlyMeasures(request), storages.get(info.mount));
    if (entry.identity && file.identity && !isSameFile(entry.identity, file.identity)) {
      closePagedFile(file);
      throw replacedError();
    }
    const ownRequest = entry.request ? { ...request, ...entry.request } as PageRequest : request;
    return { job: createJob(file, ownRequest) };
  } catch (error) {
    return serializeError(error);
  }
}

function runFirstSlice(opened: BatchResult): BatchResult {
  if ("errno" in opened) return opened;
  try {
    return continueJob(opened.job!);
  } catch (error) {
    return serializeError(error);
  }
}

/**
 * Does the first slice of each file's job in turn. It keeps up to `openAhead` more files open, so
 * that their reads overlap.
 *
 * It stops early when its time is up, when a job needs more slices, or when a rate limit's slice has
 * been read. There is a result for each file that it opened. `prefix` goes in front of relative paths.
 */
export function startBatch(
  files: BatchFile[],
  prefix: string,
  request: PageRequest,
  openAhead: number,
): BatchResult[] {
  const deadline = Date.now() + BATCH_TIME_MS;
  const maxBytesRead = (request.action === "prefetch" && request.sliceBytes) || Infinity;
  const storages: StorageCache = new Map();
  const opened: BatchResult[] = [];
  const results: BatchResult[] = [];
  let bytesRead = 0;

  for (const file of files) {
    opened.push(openJob(file, prefix, request, storages));
    if (opened.length - results.length > openAhead) {
      const status = runFirstSlice(opened[results.length]!);
      results.push(status);
      if ("job" in status) break;
      if ("result" in status) bytesRead += status.result.bytesRead;
    }
    if (bytesRead >= maxBytesRead || Date.now() > deadline) break;
  }
  for (const waiting of opened.slice(results.length)) results.push(runFirstSlice(waiting));
  return results;
}
