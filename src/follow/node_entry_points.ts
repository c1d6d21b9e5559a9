/** The functions of `node:fs` that move a whole file, whose reads and writes cannot be seen. */

import constants from "node:constants";
import type { EntryPoint, NamedUse, UseEntryPoint } from "../../runtimes/runtime.ts";

/** Returns what a flag of `open` does to a file that is written. */
export function accessOfFlag(flag: unknown): Exclude<NamedUse["access"], "read"> {
  const has = (letter: string, bit: number): boolean =>
    typeof flag === "number" ? (flag & bit) !== 0 : String(flag).includes(letter);
  if (has("w", constants.O_TRUNC)) return "replace";
  if (has("+", constants.O_RDWR)) return "update";
  return has("a", constants.O_APPEND) ? "append" : "write";
}

function reading([file]: unknown[]): NamedUse[] {
  return [{ file, access: "read" }];
}

function writing(defaultFlag: string): UseEntryPoint["usesOf"] {
  return ([file, data, encoding]) => [
    { file, access: accessOfFlag(Object(encoding).flag ?? defaultFlag), data, encoding },
  ];
}

function copying([from, to]: unknown[]): NamedUse[] {
  return [{ file: from, access: "read" }, { file: to, access: "replace" }];
}

/** Each of these comes in all three forms. */
const FUNCTIONS: Record<string, UseEntryPoint["usesOf"]> = {
  readFile: reading,
  writeFile: /* @__PURE__ */ writing("w"),
  appendFile: /* @__PURE__ */ writing("a"),
  copyFile: copying,
  cp: copying,
};

/** Returns the rows for the table of entry points. */
export function nodeEntryPoints(fs: { promises: object }): EntryPoint[] {
  return Object.entries(FUNCTIONS).flatMap(([name, usesOf]): EntryPoint[] => [
    { owner: fs, name, role: "use", form: "callback", lasts: "call", usesOf },
    { owner: fs, name: `${name}Sync`, role: "use", form: "sync", lasts: "call", usesOf },
    { owner: fs.promises, name, role: "use", form: "promise", lasts: "call", usesOf },
  ]);
}
