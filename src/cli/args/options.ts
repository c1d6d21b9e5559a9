/** The options of all the commands, and reading them. */
import { parseArgs } from "node:util";
import { show } from "../../input/arguments.ts";
import { parseSize } from "../../input/parse_size.ts";
import { didYouMean, suggestOption } from "./suggest.ts";
import { UsageError } from "./usage_error.ts";

/** What each kind of value is parsed to. A kind that gives an array may be repeated. */
interface ValueTypes {
  SIZE: bigint;
  N: number;
  PID: number[];
  GLOB: string[];
  FILE: string;
  DIR: string;
  RATE: number;
  /** In milliseconds. */
  DURATION: number;
  "SIZE|N%": bigint | { readonly percent: number };
}

/** One option. It takes a value if it names one. */
export interface Option {
  readonly summary: string;
  readonly value?: keyof ValueTypes;
  readonly short?: string;
}

const TABLE = {
  "offset": { value: "SIZE", summary: "start this far into each file" },
  "length": { value: "SIZE", summary: "cover this much of each file" },
  "include": { value: "GLOB", summary: "take only files that match; may be repeated" },
  "exclude": { value: "GLOB", summary: "skip files and directories that match; may be repeated" },
  "min-size": { value: "SIZE", summary: "skip smaller files" },
  "max-size": { value: "SIZE", summary: "skip larger files" },
  "one-file-system": { short: "x", summary: "stay on the file system of each PATH" },
  "follow": { short: "L", summary: "follow symbolic links inside directories" },
  "files-from": { value: "FILE", summary: "read paths, one a line; - is standard input" },
  "null": { short: "0", summary: "paths in that list end with NUL instead" },
  "no-flush": { summary: "leave dirty pages rather than wait for the disk" },
  "top": { value: "N", summary: "list the N files with the most cached" },
  "depth": { value: "N", summary: "list the totals of directories, down to N levels" },
  "all": { short: "a", summary: "list every file, however many" },
  "summary": { short: "s", summary: "print only the totals" },
  "bytes": { short: "b", summary: "print sizes as exact numbers of bytes" },
  "json": { summary: "print one JSON document" },
  "strict": { summary: "fail if the work falls short" },
  "prefetch": { summary: "load what the program is about to read, which is faster on a slow disk" },
  "drop-shared": { summary: "also drop new pages of files that other processes hold" },
  "budget": {
    value: "SIZE|N%",
    summary: "load at most this much, or this share of the available memory",
  },
  "pid": {
    value: "PID",
    summary: "take the files that this process has open or mapped; may be repeated",
  },
  "cgroup": { value: "DIR", summary: "take those of every process in this cgroup" },
  "snapshot": { value: "FILE", summary: "hold only the ranges that this snapshot recorded" },
  "output": { short: "o", value: "FILE", summary: "replace this file, in one step" },
  "exact": { summary: "also drop the rest of each recorded file" },
  "root": { value: "DIR", summary: "find relative paths in this directory" },
  "exec": { summary: "become the COMMAND that follows, and load beside it" },
  "record": { summary: "record what the COMMAND that follows reads" },
  "for": {
    value: "DURATION",
    summary: "record for this long, such as 10s, and then stop the COMMAND",
  },
  "fd": { value: "N", summary: "advise this inherited descriptor" },
  "preserve": { short: "p", summary: "keep times, owner and extended attributes" },
  "no-clobber": { short: "n", summary: "skip a file that is there already" },
  "in-place": { summary: "write the destination itself, for a mount that has no rename" },
  "rate": { value: "RATE", summary: "read at most this much a second, such as 50M" },
  "sync": { summary: "make the copy durable before ending" },
  "quiet": { short: "q", summary: "print only errors" },
  "help": { short: "h", summary: "show this help" },
} as const;

/** The long name of an option. */
export type OptionName = keyof typeof TABLE;

/** Every option. */
export const OPTIONS: Readonly<Record<OptionName, Option>> = TABLE;

type ValueOf<T> = T extends { value: infer Kind extends keyof ValueTypes } ? ValueTypes[Kind]
  : true;

/** The options that were given, and the other words. */
export type Input =
  & { readonly [Name in OptionName]?: ValueOf<(typeof TABLE)[Name]> }
  & { readonly operands: string[]; readonly program?: string[] };

/** Whether an option may be given more than once. */
export function isRepeatable({ value }: Option): boolean {
  return value === "GLOB" || value === "PID";
}

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function parseValue(kind: keyof ValueTypes, flag: string, text: string): unknown {
  const refuse = (wanted: string): never => {
    throw new UsageError(`${flag} must be ${wanted}: received ${show(text)}`);
  };
  switch (kind) {
    case "SIZE":
      return parseSize(text) ?? refuse("a size such as 4096, 512k or 1.5G");
    case "RATE": {
      const rate = Number(parseSize(text.replace(/\/s$/, "")));
      return rate > 0
        ? Math.min(rate, Number.MAX_SAFE_INTEGER)
        : refuse("a size above 0, such as 50M");
    }
    case "SIZE|N%": {
      const percent = Number(/^(\d+(?:\.\d+)?)%$/.exec(text)?.[1]);
      if (percent <= 100) return { percent };
      return parseSize(text) ?? refuse("a size such as 512M, or a share from 0% to 100%");
    }
    case "DURATION": {
      const [, number, unit] = /^(\d+\.?\d*|\.\d+)([smhd]?)$/.exec(text) ??
        refuse("a duration such as 10, 1.5s or 2m");
      return Number(number) * UNIT_MS[unit || "s"]!;
    }
    case "N":
    case "PID":
      return /^\d{1,9}$/.test(text) ? Number(text) : refuse("a whole number");
    default:
      return text;
  }
}

/** Returns an option's value, given its text and the value that it had from earlier words. */
function valueOf(
  option: Option,
  flag: string,
  text: string | undefined,
  earlier: unknown,
): unknown {
  if (option.value === undefined) {
    if (text === undefined) return true;
    throw new UsageError(`${flag} takes no value: received ${show(text)}`);
  }
  if (!text) throw new UsageError(`${flag} needs a value: ${flag} ${option.value}`);
  const value = parseValue(option.value, flag, text);
  if (isRepeatable(option)) return [...earlier as unknown[] ?? [], value];
  if (earlier !== undefined) throw new UsageError(`${flag} is given twice`);
  return value;
}

function toParseArgsOption(
  { value, short }: Option,
): { type: "string" | "boolean"; short?: string } {
  const type = value ? "string" : "boolean";
  return short ? { type, short } : { type };
}

/** Reads the words after a command's name. The checks are ours, so that all runtimes say the same. */
export function parseInput(args: string[], allowed: readonly OptionName[]): Input {
  const options = Object.fromEntries(
    allowed.map((name) => [name, toParseArgsOption(OPTIONS[name])]),
  );
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  const input: Record<string, unknown> = { operands: positionals };
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const { rawName, value, inlineValue } = token;
    const name = allowed.find((name) => name === token.name);
    if (!name) {
      // "-json" is more likely "--json" than four short options.
      const suggestion = suggestOption(args[token.index]!, allowed) ??
        suggestOption(rawName, allowed);
      throw new UsageError(`unknown option ${show(rawName)}${didYouMean(suggestion)}`);
    }
    const isNextOption = !inlineValue && value?.startsWith("--");
    input[name] = valueOf(OPTIONS[name], rawName, isNextOption ? undefined : value, input[name]);
  }
  return input as Input;
}
