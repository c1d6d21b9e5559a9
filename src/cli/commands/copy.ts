/** `cat` and `copy`. */
import { basename } from "node:path";
import { Pacer } from "../../async/rate_limiter.ts";
import { perform } from "../../workers/pool.ts";
import { show } from "../../input/arguments.ts";
import { explain, FadviseError } from "../../input/error.ts";
import type { Target } from "../../input/file_ref.ts";
import { type CopyTask, runCopy } from "../../streams/run_copy.ts";
import { removeTemporaries, temporaryName } from "../../streams/temporary_names.ts";
import { attempt } from "../../sys/errno.ts";
import { RUNTIME_FILES } from "../../sys/file_system.ts";
import type { Stat } from "../../sys/stat.ts";
import type { Fail } from "./command.ts";
import type { Input } from "../args/options.ts";
import { catchSignals } from "../signals.ts";
import { clearBar, untilWritable, withBar } from "../output/progress_bar.ts";
import { isTerminal } from "../output/terminal.ts";
import { UsageError } from "../args/usage_error.ts";

function targetOf(word: string, fd: number): Target {
  return word === "-" ? { fd } : { path: word };
}

function statOf(word: string): Stat | undefined {
  return word === "-" ? undefined : attempt(() => RUNTIME_FILES.statPath(word, true));
}

/** A source that fails does not stop the rest, but standard output does. */
async function goOn(error: unknown, signal: AbortSignal, fail: Fail): Promise<void> {
  const isOutput = error instanceof FadviseError && (error.fd === 1 || error.code === "EPIPE");
  if (signal.aborted || isOutput) throw error;
  await untilWritable(signal);
  fail(error);
}

/** The files share one writer, so that many small ones are tidied as one large one is. */
export async function catCommand({ operands, rate }: Input, fail: Fail): Promise<void> {
  if (operands.length === 0) throw new UsageError("a PATH is needed, or - for standard input");
  const signal = catchSignals(clearBar);
  const shared: CopyTask["shared"] = {};
  const plan = { how: "copy", temporary: "" } as const;
  const task = { to: { fd: 1 }, plan, pacer: new Pacer(rate), signal, shared };
  // Whatever reads a pipe may be using the terminal, so there is no bar.
  for (const word of operands) {
    await runCopy({ ...task, from: targetOf(word, 0) }).catch((error) => goOn(error, signal, fail));
  }
  if (!shared.writer) return;
  await perform("closeWriter", shared.writer).catch((error) =>
    fail(explain(error, "write", task.to))
  );
}

/** Each source, and where it goes. A copy into a folder keeps its name. */
function pairsOf(operands: string[]): [from: string, to: string][] {
  const sources = operands.slice(0, -1);
  const to = operands.at(-1)!;
  if (sources.length === 0) throw new UsageError("FROM and TO are needed");
  if (statOf(to)?.kind !== "directory") {
    if (sources.length === 1) return [[sources[0]!, to]];
    throw new UsageError(`several files need a folder to go into, and ${show(to)} is not one`);
  }
  if (sources.includes("-")) throw new UsageError(`standard input needs a name in ${show(to)}`);
  return sources.map((from) => [from, `${to.replace(/\/$/, "")}/${basename(from)}`]);
}

/** Copies each source in turn. */
export async function copyCommand(input: Input, fail: Fail): Promise<void> {
  const pairs = pairsOf(input.operands);
  const { sync, preserve, "no-clobber": keepsOld } = input;
  const plan = { how: "copy", sync, keepsOld, temporary: temporaryName() } as const;
  let [from, to] = pairs[0]!;
  const signal = catchSignals(() => {
    clearBar();
    removeTemporaries(to);
  });
  const task = { plan, pacer: new Pacer(input.rate), preserve, signal };
  const usesTerminal = (from === "-" && isTerminal(0)) || (to === "-" && isTerminal(1));

  await withBar(!input.quiet && !usesTerminal, async (report) => {
    const sizes = report ? pairs.map(([from]) => statOf(from)?.size ?? 0) : [];
    const size = sizes.reduce((sum, size) => sum + size, 0);
    const made = new Set<string>();
    let before = 0;
    const onProgress = report &&
      (({ done }: { done: number }): void =>
        report({ done: before + done, total: size >= before + done ? size : null }));
    for ([from, to] of pairs) {
      try {
        if (made.has(to) && !keepsOld) {
          throw new Error(`Cannot copy ${show(from)}: ${show(to)} was just made from another file`);
        }
        before += await runCopy({
          ...task,
          from: targetOf(from, 0),
          to: targetOf(to, 1),
          onProgress,
        });
        made.add(to);
      } catch (error) {
        const { code, path } = error as FadviseError;
        const hint = `Cannot copy ${
          show(from)
        }: it is a directory, and only files are copied (EISDIR)`;
        if (keepsOld && code === "EEXIST") continue;
        await goOn(code === "EISDIR" && path === from ? new Error(hint) : error, signal, fail);
      }
    }
  });
}
