/** The report for programs. */
import { pageSize } from "../../sys/pages.ts";
import { encodePath } from "../../sys/path_bytes.ts";
import type { TreeFile, TreeTotal } from "../../tree/results.ts";
import { harmless } from "./terminal.ts";

/** A path that failed. */
export interface Failure {
  readonly path: string;
  readonly code: string;
  readonly message: string;
}

/** Many parsers refuse a lone surrogate, so a name that is not UTF-8 has its bytes beside it. */
function entry(item: { readonly path: string }): string {
  const { path } = item;
  if ("via" in item) item = { ...item, via: undefined } as typeof item;
  const bytes = path.isWellFormed() ? undefined : encodePath(path).toString("base64");
  return harmless(
    JSON.stringify(bytes ? { ...item, path: path.toWellFormed(), pathBytes: bytes } : item),
  );
}

function* list(name: string, items: { readonly path: string }[], end: string): Generator<string> {
  yield `  "${name}": [${items.length > 0 ? "" : end}`;
  for (const [i, item] of items.entries()) {
    yield `    ${entry(item)}${i < items.length - 1 ? "," : `\n  ${end}`}`;
  }
}

/** The lines of the document: one for each file, as the whole might not fit in a string. */
export function* json(
  files: TreeFile[] | undefined,
  total: TreeTotal,
  errors: Failure[],
): Generator<string> {
  yield `{\n  "pageSize": ${pageSize()},`;
  if (files) yield* list("files", files, "],");
  yield `  "total": ${JSON.stringify(total)},`;
  yield* list("errors", errors, "]");
  yield "}";
}
