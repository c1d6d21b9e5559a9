/** What `restore` and `lock --snapshot` share. */
import type { Subject } from "../../input/error.ts";
import type { Input } from "../args/options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { showPath } from "../output/terminal.ts";

/** Returns the file that an operand names, and how an error is to name it. `-` is standard input. */
export function snapshotSource(name: string): { file: string | number; subject: Subject } {
  if (name === "-") return { file: 0, subject: { name: "standard input" } };
  return { file: name, subject: { path: name } };
}

/** Says if `--root` had no effect, or if it looks as if another root was needed. */
export function noticeWrongRoot(
  { root }: Input,
  diagnostics: Diagnostics,
  relativePaths: number,
  files: number,
  missingFiles: number,
): void {
  if (files === 0) return;
  if (root !== undefined && relativePaths === 0) {
    diagnostics.notice("--root had no effect, as every path in the snapshot is absolute.");
  } else if (missingFiles === files && relativePaths === 0) {
    diagnostics.notice(
      "every file is missing. Its paths are absolute, so --root cannot move them.",
    );
  } else if (missingFiles === files) {
    const place = root === undefined ? "the working directory" : showPath(root);
    const way = "Name the directory that the snapshot was taken in with --root.";
    diagnostics.notice(`every file is missing from ${place}. ${way}`);
  }
}
