/** The functions that a worker can be asked to call. Arguments and results are plain data. */
import { advise } from "../core/advise.ts";
import { openFilesOfAll, readsOf, scanHolders } from "../core/file_users.ts";
import { doSentCacheWork } from "../core/io/cache_work.ts";
import { abandonCopy, continueCopy } from "../core/io/copy.ts";
import { abandonWriter } from "../core/io/finish_writer.ts";
import { ledgerMemory } from "../core/io/ledger.ts";
import { readChunks } from "../core/io/read_chunks.ts";
import { closeReader, forgetReader, restReader } from "../core/io/reader.ts";
import { dropSmallOutput } from "../core/io/small_output.ts";
import { closeRequested, requestFiles, startOrRead } from "../core/io/requested_reads.ts";
import { writeSmallFile } from "../core/io/whole_file.ts";
import { finishWriter, writeBlock } from "../core/io/write_stream.ts";
import { openWriter } from "../core/io/writer.ts";
import { continueJob, startJob } from "../core/pages/actions.ts";
import { startBatch } from "../core/pages/batch.ts";
import { unlock } from "../core/pages/lock.ts";
import { lookAheadMemory } from "../core/pages/look_ahead.ts";
import { type Resolved, resolveLinks } from "../core/replace/resolve_links.ts";
import { listDirectories, statNamedPaths } from "../core/walk/list.ts";
import { LIBC_FILE_SYSTEM } from "../sys/files/file_system.ts";
import { keptDescriptorsMemory } from "../sys/locks/kept_descriptors.ts";
import { isLockedAt } from "../sys/locks/user_file.ts";
import { timeWaiting } from "../sys/process/clock.ts";

const OPERATIONS = {
  useSharedMemory(
    ledger: SharedArrayBuffer,
    lookAhead: SharedArrayBuffer,
    kept: SharedArrayBuffer,
  ): void {
    keptDescriptorsMemory(kept);
    ledgerMemory(ledger);
    lookAheadMemory(lookAhead);
  },
  endThread: (): void => process.exit(),
  isLockedAt,
  sync: LIBC_FILE_SYSTEM.sync,
  dropSmallOutput,
  writeSmallFile,
  doSentCacheWork,
  advise,
  startJob,
  startBatch: (...args: Parameters<typeof startBatch>) => timeWaiting(() => startBatch(...args)),
  continueJob,
  unlock,
  statNamedPaths,
  listDirectories: (...args: Parameters<typeof listDirectories>) =>
    timeWaiting(() => listDirectories(...args)),
  scanHolders,
  openFilesOfAll,
  readsOf,
  readChunks,
  startOrRead,
  requestFiles,
  closeRequested,
  restReader,
  closeReader,
  forgetReader,
  continueCopy,
  abandonCopy,
  openWriter,
  writeBlock,
  finishWriter,
  abandonWriter,
  resolveLinks: (path: string): Resolved => resolveLinks(LIBC_FILE_SYSTEM, path),
};

/** The operations, by name. */
export type Operations = typeof OPERATIONS;

/** An operation's name, then its arguments. */
export type WorkerMessage = [name: keyof Operations, ...args: unknown[]];

/** Returns the first message for a new worker, which gives it the memory that all threads share. */
export function firstMessage(): WorkerMessage {
  return ["useSharedMemory", ledgerMemory(), lookAheadMemory(), keptDescriptorsMemory()];
}

/** Calls an operation on this thread. */
export function runOperation([name, ...args]: WorkerMessage): unknown {
  return (OPERATIONS[name] as (...args: unknown[]) => unknown)(...args);
}
