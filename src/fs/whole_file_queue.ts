/** Makes the calls on whole files wait for their turn. */

import { normalize } from "node:path";
import { abortable, ignore } from "../async/abort.ts";
import { Semaphore } from "../async/semaphore.ts";
import type { AnchoredFile } from "../input/file_ref.ts";
import { byNameUnder } from "../input/working_directory.ts";
import { descriptorLimit, shareOfDescriptors } from "../sys/process/descriptors.ts";

const MAX_OPEN_FILES = 1024;

let openFiles: Semaphore | undefined;
/** For each path that is being replaced: resolves when the latest call on it has ended. */
const replacements = new Map<string, Promise<unknown>>();

/** Thousands of calls at once must not use up the descriptors of the process. */
export async function withDescriptor<T>(
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  openFiles ??= new Semaphore(
    Math.max(1, shareOfDescriptors(descriptorLimit(), MAX_OPEN_FILES) >> 1),
  );
  const acquiring = openFiles.acquire(signal);
  if (acquiring) await acquiring;
  try {
    return await work();
  } finally {
    openFiles.release();
  }
}

/** Calls that replace the same path go in the order in which they were made, so that the last one wins. */
export function afterEarlierReplacements<T>(
  { path, cwd }: AnchoredFile,
  signal: AbortSignal | undefined,
  work: () => Promise<T>,
): Promise<T> {
  const key = normalize(byNameUnder(cwd, path!));
  const earlier = replacements.get(key);
  const result = earlier ? abortable(earlier, signal).then(work) : work();
  const ended = Promise.all([earlier, result.catch(ignore)]).then(() => {
    if (replacements.get(key) === ended) replacements.delete(key);
  });
  replacements.set(key, ended);
  return result;
}
