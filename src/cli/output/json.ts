/** The report for programs. */
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { encodePath } from "../../sys/files/path_bytes.ts";
import type { DirectoryTotal } from "../../tree/directory_totals.ts";
import type { TreeFile, TreeTotal } from "../../tree/results.ts";
import { escapeControls } from "./terminal.ts";

/** A failure. Its `path` is empty if it is not about one path. */
export interface JsonError {
  readonly path: string;
  readonly code: string;
  readonly message: string;
}

/** What the document holds besides its errors. */
export interface JsonReport {
  readonly files?: TreeFile[];
  readonly directories?: DirectoryTotal[];
  readonly total: TreeTotal;
}

type ListItem = { readonly path: string; readonly openPath?: string };

function itemJson(item: ListItem): string {
  const { path } = item;
  // The path by which a process's file was opened is our own affair.
  let shown: object = "openPath" in item ? { ...item, openPath: undefined } : item;
  // Many parsers refuse a lone surrogate, so a name that is not UTF-8 has its bytes beside it.
  if (!path.isWellFormed()) {
    shown = { ...shown, path: path.toWellFormed(), pathBytes: encodePath(path).toString("base64") };
  }
  return escapeControls(JSON.stringify(shown));
}

function* listLines(name: string, items: ListItem[], ending: string): Generator<string> {
  if (items.length === 0) {
    yield `  "${name}": []${ending}`;
    return;
  }
  yield `  "${name}": [`;
  for (const [index, item] of items.entries()) {
    yield `    ${itemJson(item)}${index < items.length - 1 ? "," : ""}`;
  }
  yield `  ]${ending}`;
}

/** Yields the document with one line for each file, as the whole might not fit in a string. */
export function* jsonLines(
  { files, directories, total }: JsonReport,
  errors: JsonError[],
): Generator<string> {
  yield "{";
  // The failure that is being reported may be that libc cannot be used.
  yield `  "pageSize": ${ignoreErrors(pageSize) ?? null},`;
  if (files) yield* listLines("files", files, ",");
  if (directories) yield* listLines("directories", directories, ",");
  yield `  "total": ${JSON.stringify(total)},`;
  yield* listLines("errors", errors, "");
  yield "}";
}
