/** The command `copy`. */
import { basename } from "node:path";
import { RateLimiter } from "../../async/rate_limiter.ts";
import { resolveLinks } from "../../core/replace/resolve_links.ts";
import { type Progress, show } from "../../input/arguments.ts";
import type { FadviseError } from "../../input/error.ts";
import { runCopy } from "../../streams/run_copy.ts";
import { newTemporaryName, removeOwnTemporaries } from "../../streams/temporary_names.ts";
import { UpcomingFiles } from "../../streams/upcoming_files.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import { RUNTIME_FILE_SYSTEM } from "../../sys/files/runtime_file_system.ts";
import type { Stat } from "../../sys/files/stat.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { clearProgressBar, type OnProgress, withProgressBar } from "../output/progress_bar.ts";
import { flushOutput, isTerminal, quoteForShell } from "../output/terminal.ts";
import { abortOnSignal, hearPendingSignals } from "../signals.ts";
import { operandToFile, reportAndGoOn } from "./stream_operands.ts";

/** A source, and where it goes. */
interface Pair {
  readonly from: string;
  readonly to: string;
}

/** `--recursive`, or `-r` or `-R` alone or among other letters. */
const RECURSIVE_FLAG = /^(--recursive|-[apnqv]*[rR][apnqv]*)$/;

function directoryHint(operands: string[]): string {
  const paths = operands.length > 1 ? operands.map(quoteForShell).join(" ") : "FROM TO";
  return `For a directory, use: pagecache run ${paths} -- cp -r ${paths}`;
}

/** Throws for the `-r` of `cp`. */
export function refuseRecursive(args: string[]): void {
  const options = args.includes("--") ? args.slice(0, args.indexOf("--")) : args;
  if (!options.some((word) => RECURSIVE_FLAG.test(word))) return;
  const operands = args.filter((word) => !word.startsWith("-"));
  throw new UsageError(`only files are copied. ${directoryHint(operands)}`);
}

function statOperand(operand: string): Stat | undefined {
  if (operand === "-") return undefined;
  return ignoreErrors(() => RUNTIME_FILE_SYSTEM.statPath(operand, true));
}

/** A copy into a directory keeps its name. */
function pairsOf(operands: string[]): Pair[] {
  const sources = operands.slice(0, -1);
  const to = operands.at(-1)!;
  if (sources.length === 0) throw new UsageError("FROM and TO are needed");
  if (statOperand(to)?.kind !== "directory") {
    if (sources.length === 1) return [{ from: sources[0]!, to }];
    throw new UsageError(`several files need a directory to go into, and ${show(to)} is not one`);
  }
  if (sources.includes("-")) throw new UsageError(`standard input needs a name in ${show(to)}`);
  return sources.map((from) => ({ from, to: `${to.replace(/\/$/, "")}/${basename(from)}` }));
}

/** Turns the progress of each copy into that of them all. `bytesBefore` gives what earlier ones did. */
function overallProgress(
  pairs: Pair[],
  bytesBefore: () => number,
  onProgress: OnProgress,
): (progress: Progress) => void {
  const size = pairs.reduce((sum, { from }) => sum + (statOperand(from)?.size ?? 0), 0);
  return (progress) => {
    const done = bytesBefore() + progress.done;
    onProgress({ done, total: size >= done ? size : null });
  };
}

function withDirectoryHint(error: unknown, from: string, to: string): unknown {
  const { code, path } = error as FadviseError;
  if (code !== "EISDIR" || path !== from) return error;
  const problem = `Cannot copy ${
    show(from)
  }: it is a directory, and only files are copied (EISDIR)`;
  return new Error(`${problem}. ${directoryHint([from, to])}`);
}

/** A name such as `/dev/fd/3` is written through that descriptor, which the copy does not close. */
function flushIfDescriptor(path: string): void {
  if (!/^\/(dev|proc)\//.test(path)) return;
  const target = ignoreErrors(() => resolveLinks(LIBC_FILE_SYSTEM, path).target);
  if (typeof target === "number" && target !== 1) flushOutput(target);
}

/** Copies each source in turn. */
export async function copyCommand(input: Input, diagnostics: Diagnostics): Promise<void> {
  const { operands, sync, preserve, "no-clobber": noClobber } = input;
  const pairs = pairsOf(operands);
  const temporaryName = newTemporaryName();
  const method = input["in-place"] ? "truncate" : "replace";
  const destination = { method, sync, noClobber, temporaryName } as const;
  const limiter = new RateLimiter(input.rate);
  const made = new Set<string>();
  let current = pairs[0]!;
  let bytesCopied = 0;
  const upcoming = new UpcomingFiles(pairs.length, (index) => {
    const { from, to } = pairs[index]!;
    return noClobber && statOperand(to) ? undefined : from;
  }, limiter);
  const signal = abortOnSignal(() => {
    clearProgressBar();
    upcoming.close();
    removeOwnTemporaries(current.to);
  });

  async function copyOne(
    { from, to }: Pair,
    onProgress?: (progress: Progress) => void,
  ): Promise<void> {
    if (made.has(to) && !noClobber) {
      throw new Error(`Cannot copy ${show(from)}: ${show(to)} was just made from another file`);
    }
    const files = { from: operandToFile(from, 0), to: operandToFile(to, 1) };
    // Ctrl-C also ends the program that feeds a pipe. That must not pass for the end of the data.
    const stopping = { signal, onPipeEnded: hearPendingSignals };
    bytesCopied += await runCopy({
      ...files,
      ...stopping,
      destination,
      limiter,
      preserve,
      onProgress,
    });
    made.add(to);
    flushIfDescriptor(to);
  }

  const readsTerminal = current.from === "-" && isTerminal(0);
  const writesTerminal = current.to === "-" && isTerminal(1);
  await withProgressBar(!input.quiet && !readsTerminal && !writesTerminal, async (drawProgress) => {
    const onProgress = drawProgress && overallProgress(pairs, () => bytesCopied, drawProgress);
    for (const [index, pair] of pairs.entries()) {
      current = pair;
      await upcoming.before(index);
      try {
        await copyOne(pair, onProgress);
      } catch (error) {
        if (noClobber && (error as FadviseError).code === "EEXIST") continue;
        await reportAndGoOn(
          withDirectoryHint(error, pair.from, operands.at(-1)!),
          signal,
          diagnostics,
        );
      }
    }
  }).finally(() => upcoming.close());
}
