/** Deno's own file functions. */

import type { EntryPoint, NamedUse } from "./runtime.ts";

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
  const { append, createNew, truncate, write } = Object(options);
  if (truncate || createNew) return [{ file, access: "replace" }];
  if (append) return [{ file, access: "append" }];
  return [{ file, access: write ? "write" : "read" }];
}

/** Each of these has a twin whose name ends in `Sync`. */
const FUNCTIONS: Record<string, Pick<EntryPoint, "lasts" | "usesOf">> = {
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

/** These name no file. They let the watcher look in a program whose event loop never turns. */
const BLOCKING_METHODS = ["readSync", "writeSync"];

/** Returns the rows for the table of entry points. */
export function denoEntryPoints(deno: DenoFiles): EntryPoint[] {
  const functions = Object.entries(FUNCTIONS).flatMap(([name, row]): EntryPoint[] => [
    { ...row, owner: deno, name, form: "promise" },
    { ...row, owner: deno, name: `${name}Sync`, form: "sync" },
  ]);
  const owner = deno.FsFile.prototype;
  const methods = BLOCKING_METHODS.map((name): EntryPoint => (
    { owner, name, form: "sync", lasts: "call", usesOf: () => [] }
  ));
  return [...functions, ...methods];
}
