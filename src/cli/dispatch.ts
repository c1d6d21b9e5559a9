/** From the words on the command line to an exit status. */
import process from "node:process";
import { currentRuntime } from "../../runtimes/detect.ts";
import { show } from "../input/arguments.ts";
import { explain } from "../input/error.ts";
import { ABI } from "../sys/abi.ts";
import { libc } from "../sys/libc.ts";
import type { Fail } from "./commands/command.ts";
import { COMMANDS } from "./commands/index.ts";
import { helpFor, overview } from "./commands/help.ts";
import { parseInput } from "./args/options.ts";
import { isEnding } from "./signals.ts";
import { complain } from "./output/progress_bar.ts";
import { commandMeant, didYouMean } from "./args/suggest.ts";
import { write } from "./output/terminal.ts";
import { UsageError } from "./args/usage_error.ts";
import { VERSION } from "./version.ts";

async function perform([name, ...args]: string[], fail: Fail): Promise<void> {
  if (!currentRuntime()) {
    throw new Error(
      `Node ${process.versions.node} has no FFI: use Bun (bunx --bun pagecache), Deno or Node 26`,
    );
  }
  if (name === "--version" || name === "-V") return write(1, `pagecache ${VERSION}\n`);
  if (name === "help" && args.length > 0) return await perform([args[0]!, "--help"], fail);
  if (name === "--help" || name === "-h" || name === "help") return write(1, `${overview()}\n`);
  const command = COMMANDS.get(name ?? "");
  if (!command) {
    const problem = name === undefined ? "a command is needed" : `unknown command ${show(name)}`;
    const names = [...COMMANDS.keys()];
    const hint = didYouMean(name ? commandMeant([name, ...args], names) : undefined);
    throw new UsageError(problem + (hint || `: the commands are ${names.join(", ")}`));
  }
  const cut = command.takesProgram && args.includes("--") ? args.indexOf("--") : args.length;
  const own = parseInput(args.slice(0, cut), [...command.options, "help"]);
  const input = { ...own, program: args.slice(cut + 1) };
  if (input.help) return write(1, `${helpFor(name!, command)}\n`);
  // Without permission for FFI, a stream would go on quietly and fill the cache.
  if (ABI) libc();
  await command.run(input, fail);
}

/** Runs a command and reports its errors. */
export async function dispatch(args: string[]): Promise<number> {
  let status = 0;
  function fail(error: unknown): void {
    status = 1;
    complain(error instanceof Error ? error.message : String(error));
  }
  try {
    await perform(args, fail);
  } catch (error) {
    if (error instanceof UsageError) {
      const topic = COMMANDS.has(args[0]!) ? `${args[0]} ` : "";
      complain(`${error.message} (see pagecache ${topic}--help)`);
      return 2;
    }
    // A reader that has seen enough closes the pipe, and that is no failure.
    const isQuiet = isEnding() || Object(error).code === "EPIPE";
    if (!isQuiet) fail(explain(error, "finish", { name: "the command" }));
  }
  return status;
}
