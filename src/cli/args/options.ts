/** The options of all the commands, and reading them. */
import { parseArgs } from "node:util";
import { show } from "../../input/arguments.ts";
import { parseSize } from "../output/sizes.ts";
import { didYouMean, optionMeant } from "./suggest.ts";
import { UsageError } from "./usage_error.ts";

/** One option. It takes a value if it names one. */
interface Option {
  readonly about: string;
  readonly value?: "SIZE" | "N" | "GLOB" | "FILE" | "DIR" | "RATE";
  readonly short?: string;
}

const TABLE = {
  "offset": { value: "SIZE", about: "start this far into each file" },
  "length": { value: "SIZE", about: "cover this much of each file" },
  "include": { value: "GLOB", about: "take only files that match; may be repeated" },
  "exclude": { value: "GLOB", about: "skip files and folders that match; may be repeated" },
  "max-size": { value: "SIZE", about: "skip larger files" },
  "one-file-system": { short: "x", about: "stay on the file system of each PATH" },
  "follow": { short: "L", about: "follow symbolic links inside folders" },
  "files-from": { value: "FILE", about: "read paths, one a line; - is standard input" },
  "null": { short: "0", about: "paths in that list end with NUL instead" },
  "no-flush": { about: "leave dirty pages rather than wait for the disk" },
  "top": { value: "N", about: "list the N files with the most cached" },
  "all": { short: "a", about: "list every file, however many" },
  "summary": { short: "s", about: "print only the totals" },
  "bytes": { short: "b", about: "print sizes as exact numbers of bytes" },
  "json": { about: "print one JSON document" },
  "pid": { value: "N", about: "take the files that this process has open or mapped" },
  "output": { short: "o", value: "FILE", about: "replace this file, in one step" },
  "exact": { about: "also drop the rest of each recorded file" },
  "root": { value: "DIR", about: "find relative paths in this folder" },
  "fd": { value: "N", about: "advise this inherited descriptor" },
  "preserve": { short: "p", about: "keep times, owner and extended attributes" },
  "no-clobber": { short: "n", about: "skip a file that is there already" },
  "rate": { value: "RATE", about: "read at most this much a second, such as 50M" },
  "sync": { about: "make the copy durable before ending" },
  "quiet": { short: "q", about: "print only errors" },
  "help": { short: "h", about: "show this help" },
} as const;

/** The long name of an option. */
export type OptionName = keyof typeof TABLE;

/** Every option. */
export const OPTIONS: Readonly<Record<OptionName, Option>> = TABLE;

type ValueOf<T> = T extends { value: infer Kind extends string } ? {
    SIZE: bigint;
    N: number;
    GLOB: string[];
    FILE: string;
    DIR: string;
    RATE: number;
  }[Kind & NonNullable<Option["value"]>]
  : true;

/** The options that were given, and the other words. */
export type Input =
  & { readonly [Name in OptionName]?: ValueOf<(typeof TABLE)[Name]> }
  & { readonly operands: string[]; readonly program?: string[] };

function valueOf({ value: kind }: Option, flag: string, text?: string, earlier?: unknown): unknown {
  if (kind === undefined) {
    if (text === undefined) return true;
    throw new UsageError(`${flag} takes no value: received ${show(text)}`);
  }
  if (!text) throw new UsageError(`${flag} needs a value: ${flag} ${kind}`);
  if (kind === "GLOB") return [...earlier as string[] ?? [], text];
  if (earlier !== undefined) throw new UsageError(`${flag} is given twice`);
  if (kind === "FILE" || kind === "DIR") return text;
  if (kind === "RATE") {
    const rate = Number(parseSize(text.replace(/\/s$/, "")));
    if (rate > 0) return Math.min(rate, Number.MAX_SAFE_INTEGER);
    throw new UsageError(`${flag} must be a size above 0, such as 50M: received ${show(text)}`);
  }
  const value = kind === "SIZE" ? parseSize(text) : /^\d{1,9}$/.test(text) ? +text : undefined;
  if (value !== undefined) return value;
  const wanted = kind === "SIZE" ? "a size such as 4096, 512k or 1.5G" : "a whole number";
  throw new UsageError(`${flag} must be ${wanted}: received ${show(text)}`);
}

/** Reads the words after a command's name. The checks are ours, so that all runtimes say the same. */
export function parseInput(args: string[], allowed: readonly OptionName[]): Input {
  const options = Object.fromEntries(allowed.map((name) => {
    const { value, short } = OPTIONS[name];
    return [name, { type: value ? "string" as const : "boolean" as const, ...short && { short } }];
  }));
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  const input: Record<string, unknown> = { operands: positionals };
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const { rawName, value, inlineValue } = token;
    const name = allowed.find((name) => name === token.name);
    if (!name) {
      // "-json" is more likely "--json" than four short options.
      const meant = optionMeant(args[token.index]!, allowed) ?? optionMeant(rawName, allowed);
      throw new UsageError(`unknown option ${show(rawName)}${didYouMean(meant)}`);
    }
    const isNextOption = !inlineValue && value?.startsWith("--");
    input[name] = valueOf(OPTIONS[name], rawName, isNextOption ? undefined : value, input[name]);
  }
  return input as Input;
}
