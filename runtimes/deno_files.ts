/** Deno's own file functions. */

import type { EntryPoint, NamedUse, UseEntryPoint } from "./runtime.ts";

/** The part of `Deno` in use. */
export interface DenoFiles {
  readonly FsFile: { readonly prototype: object };
}

function reading([file]: unknown[]): NamedUse[] {
  return [{ file, access: "read" }];
}

function writing([file, data, options]: unknown[]): NamedUse[] {
  return [{ file, access: Object(options).append ? "append" : "replace", data }];
}

function opening([file, options]: unknown[]): NamedUse[] {
  const { append, createNew, read, truncate, write } = Object(options);
  if (truncate || createNew) return [{ file, access: "replace" }];
  if (read && (write || append)) return [{ file, access: "update" }];
  if (append) return [{ file, access: "append" }];
  return [{ file, access: write ? "write" : "read" }];
}

/** Each of these has a twin whose name ends in `Sync`. */
const FUNCTIONS: Record<string, Pick<UseEntryPoint, "lasts" | "usesOf">> = {
  open: { lasts: "open", usesOf: opening },
  create: { lasts: "open", usesOf: ([file]) => [{ file, access: "replace" }] },
  readFile: { lasts: "call", usesOf: reading },
  readTextFile: { lasts: "call", usesOf: reading },
  writeFile: { lasts: "call", usesOf: writing },
  writeTextFile: { lasts: "call", usesOf: writing },
  copyFile: {
    lasts: "call",
    usesOf: ([from, to]) => [{ file: from, access: "read" }, { file: to, access: "replace" }],
  },
};

/** Returns the rows for the table of entry points. */
export function denoEntryPoints(deno: DenoFiles, fs: object): EntryPoint[] {
  const functions = Object.entries(FUNCTIONS).flatMap(([name, row]): EntryPoint[] => [
    { ...row, owner: deno, name, role: "use", form: "promise" },
    { ...row, owner: deno, name: `${name}Sync`, role: "use", form: "sync" },
  ]);
  const owner = deno.FsFile.prototype;
  return [
    ...functions,
    // This reads the whole file at once.
    { owner: fs, name: "openAsBlob", role: "use", form: "promise", lasts: "call", usesOf: reading },
    { owner, name: "readSync", role: "step", blocks: true },
    { owner, name: "writeSync", role: "step", blocks: true },
    { owner, name: "close", role: "close" },
    { owner, name: Symbol.dispose, role: "close" },
  ];
}
