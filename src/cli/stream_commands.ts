/** `cat` and `copy`. */
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { ignore } from "../abort.ts";
import { show } from "../arguments.ts";
import { FadviseError } from "../error.ts";
import { copyUncached } from "../streams/copy_uncached.ts";
import { fsPath } from "../sys/path_bytes.ts";
import type { Context } from "./commands.ts";
import type { Input } from "./options.ts";
import { withBar } from "./status_line.ts";
import { isTerminal } from "./terminal.ts";
import { UsageError } from "./usage_error.ts";

function copy(from: string, to: string, input: Input, signal: AbortSignal): Promise<number> {
  const usesTerminal = (from === "-" && isTerminal(0)) || (to === "-" && isTerminal(1));
  return withBar(
    !input.quiet && !usesTerminal,
    (report) =>
      copyUncached(from === "-" ? 0 : from, to === "-" ? 1 : to, {
        sync: input.sync,
        signal,
        // A source of unknown size always seems to be at its end.
        onProgress: ({ done, total }) => report?.({ done, total: total > done ? total : null }),
      }),
  );
}

/** A path that cannot be read does not stop the rest. */
export async function catCommand(input: Input, { signal, fail }: Context): Promise<void> {
  if (input.operands.length === 0) {
    throw new UsageError("a PATH is needed, or - for standard input");
  }
  for (const path of input.operands) {
    // Whatever reads a pipe may be using the terminal, so there is no bar.
    await copy(path, "-", { ...input, quiet: true }, signal).catch((error) => {
      if (signal.aborted || (error instanceof FadviseError && error.fd === 1)) throw error;
      fail(error);
    });
  }
}

/** A copy into a folder keeps its name. */
export async function copyCommand(input: Input, { signal }: Context): Promise<void> {
  const [from, to, extra] = input.operands;
  if (from === undefined || to === undefined) throw new UsageError("FROM and TO are needed");
  if (extra !== undefined) throw new UsageError(`one word too many: ${show(extra)}`);
  const isFolder = to !== "-" && (await stat(fsPath(to)).catch(ignore))?.isDirectory();
  if (isFolder && from === "-") throw new UsageError(`standard input needs a name in ${show(to)}`);
  await copy(from, isFolder ? `${to.replace(/\/$/, "")}/${basename(from)}` : to, input, signal);
}
