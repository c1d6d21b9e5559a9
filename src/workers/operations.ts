/** What a helper can be asked to do. Arguments and results are plain data. */
import { advise } from "../core/advise.ts";
import { abandonCopy, continueCopy } from "../core/io/copy.ts";
import { ledgerMemory } from "../core/io/ledger.ts";
import { locate } from "../core/io/resolve_links.ts";
import { unlock } from "../core/pages/lock.ts";
import { closeReader, forgetReader, readChunks } from "../core/io/reader.ts";
import { listFolders, lookAt } from "../core/walk/list.ts";
import { continueJob, startJob, startJobs } from "../core/pages/actions.ts";
import {
  abandonWriter,
  closeWriter,
  openWriter,
  publishWriter,
  writeBlock,
} from "../core/io/writer.ts";
import { LIBC_FILES } from "../sys/file_system.ts";

const OPERATIONS = {
  ledgerMemory,
  advise,
  startJob,
  startJobs,
  continueJob,
  lookAt,
  listFolders,
  unlock,
  readChunks,
  closeReader,
  forgetReader,
  continueCopy,
  abandonCopy,
  openWriter,
  writeBlock,
  closeWriter,
  publishWriter,
  abandonWriter,
  locate: (path: string): ReturnType<typeof locate> => locate(LIBC_FILES, path),
};

/** The operations, by name. */
export type Operations = typeof OPERATIONS;

/** An operation's name, then its arguments. */
export type Request = [name: keyof Operations, ...args: unknown[]];

/** Does an operation on this thread. */
export function operate([name, ...args]: Request): unknown {
  return (OPERATIONS[name] as (...args: unknown[]) => unknown)(...args);
}
