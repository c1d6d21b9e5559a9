/** From the words on the command line to an exit status. */
import { currentRuntime } from "../../runtimes/detect.ts";
import { show } from "../input/arguments.ts";
import { FadviseError, toPublicError } from "../input/error.ts";
import { errnoOf, ignoreErrors } from "../sys/errno.ts";
import { ABI } from "../sys/ffi/abi.ts";
import { libc } from "../sys/ffi/libc.ts";
import { type Input, parseInput } from "./args/options.ts";
import { didYouMean, suggestCommand } from "./args/suggest.ts";
import { UsageError } from "./args/usage_error.ts";
import type { Command } from "./commands/command.ts";
import { COMMANDS } from "./commands/command_table.ts";
import { Diagnostics } from "./diagnostics.ts";
import { commandHelp, programHelp } from "./output/help.ts";
import { jsonLines } from "./output/json.ts";
import { printMessage } from "./output/progress_bar.ts";
import { flushOutput, printLines, write } from "./output/terminal.ts";
import { hasCaughtSignal } from "./signals.ts";
import { VERSION } from "./version.ts";

const EXIT_FAILURE = 1;
const EXIT_USAGE = 2;

function findCommand(words: string[]): Command {
  const [name] = words;
  const command = COMMANDS.get(name ?? "");
  if (command) return command;
  const names = [...COMMANDS.keys()];
  const problem = name === undefined ? "a command is needed" : `unknown command ${show(name)}`;
  const hint = didYouMean(name ? suggestCommand(words, names) : undefined);
  throw new UsageError(problem + (hint || `: the commands are ${names.join(", ")}`));
}

function parseCommandLine(command: Command, args: string[]): Input {
  const at = args.findIndex((arg) => arg === command.programAfter || arg === "--");
  // Where a bare "--" only ends the options, what follows is paths, and must never be run.
  const end = at >= 0 && args[at] === command.programAfter ? at + 1 : args.length;
  command.refuseForeignOptions?.(args);
  const input = parseInput(args.slice(0, end), [...command.options, "help"]);
  return { ...input, program: args.slice(end) };
}

/** Without this, a stream would go on quietly with no advice, and fill the cache. */
function requireFfi(): void {
  if (!currentRuntime()) {
    const way = "use Bun (bunx --bun pagecache), Deno or Node 26";
    const details = { code: "ENOSYS", errno: errnoOf("ENOSYS"), syscall: "posix_fadvise" };
    throw new FadviseError(`Node ${process.versions.node} has no FFI: ${way}`, details);
  }
  if (ABI) libc();
}

/** A reader that has seen enough closes the pipe, and a signal has its own exit status. */
function isQuietEnd(error: unknown): boolean {
  return hasCaughtSignal() || Object(error).code === "EPIPE";
}

function explain(error: unknown): unknown {
  return toPublicError(error, "finish", { name: "the command" });
}

/** Resolves to whether the command succeeded. Only bad usage is thrown. */
async function runCommand(command: Command, input: Input): Promise<boolean> {
  const diagnostics = new Diagnostics(input);
  try {
    requireFfi();
    await command.run(input, diagnostics);
  } catch (error) {
    if (error instanceof UsageError) throw error;
    if (isQuietEnd(error)) return !diagnostics.hasFailed;
    diagnostics.fail(explain(error));
    const report = input.json && command.emptyReport?.(input);
    // This fails too if the failure was that of standard output.
    if (report) ignoreErrors(() => printLines(jsonLines(report, diagnostics.errors)));
  }
  return !diagnostics.hasFailed;
}

/** Resolves to whether all went well. */
async function runWords(words: string[]): Promise<boolean> {
  const [name, ...args] = words;
  if (name === "help" && args.length > 0) return await runWords([args[0]!, "--help"]);
  if (name === "--version" || name === "-V") {
    write(1, `pagecache ${VERSION}\n`);
    return true;
  }
  if (name === "--help" || name === "-h" || name === "help") {
    write(1, `${programHelp([...COMMANDS])}\n`);
    return true;
  }
  const command = findCommand(words);
  const input = parseCommandLine(command, args);
  if (!input.help) return await runCommand(command, input);
  write(1, `${commandHelp(name!, command)}\n`);
  return true;
}

/** Runs a command line, and resolves to the exit status. */
export async function dispatch(words: string[]): Promise<number> {
  try {
    const hasSucceeded = await runWords(words);
    flushOutput(1);
    return hasSucceeded ? 0 : EXIT_FAILURE;
  } catch (error) {
    if (error instanceof UsageError) {
      const topic = COMMANDS.has(words[0]!) ? `${words[0]} ` : "";
      printMessage(`${error.message} (see pagecache ${topic}--help)`);
      return EXIT_USAGE;
    }
    if (isQuietEnd(error)) return 0;
    printMessage((explain(error) as Error).message);
    return EXIT_FAILURE;
  }
}
