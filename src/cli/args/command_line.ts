/** The words that this process was started with. */
import { readFileSync } from "node:fs";
import { SystemError, unlessRefused } from "../../sys/errno.ts";
import { decodePath } from "../../sys/files/path_bytes.ts";
import { readProcFile } from "../../sys/process/proc_file.ts";

/** Returns the arguments. The runtime replaces bytes that are not UTF-8, but the kernel still has them. */
export function exactArguments(): string[] {
  const args = process.argv.slice(2);
  if (!args.some((arg) => arg.includes("\ufffd"))) return args;
  // This has to work without FFI too, as for `--help`.
  const text = unlessRefused(() => readFileSync("/proc/self/cmdline"));
  return text ? wordsOf(decodePath(text)).slice(-args.length) : args;
}

/** The last word ends with a NUL too. */
function wordsOf(commandLine: string): string[] {
  return commandLine.split("\0").slice(0, -1);
}

/** Returns the words that start this command once more, with the runtime's own flags. */
export function ownCommandLine(): string[] {
  const words = wordsOf(readProcFile("/proc/self/cmdline"));
  if (words.length === 0) throw new SystemError("ENOENT", "open", "/proc is not mounted");
  return [process.execPath, ...words.slice(1)];
}
