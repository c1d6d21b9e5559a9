/** The file functions that Node does its own way. */

import { blobEntryPoints, type EntryPoint } from "./runtime.ts";

/** Returns the rows for the table of entry points. A `Blob` opens its file only when it is read. */
export function nodeOwnEntryPoints(fs: object): EntryPoint[] {
  const row = {
    owner: fs,
    role: "use",
    lasts: "never",
    usesOf: () => [],
    methodsOf: (blob: object, [path]: unknown[]) => blobEntryPoints(blob, () => path),
  } as const;
  return [{ ...row, name: "openAsBlob", form: "promise" }, {
    ...row,
    name: "openAsBlobSync",
    form: "sync",
  }];
}
