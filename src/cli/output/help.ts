/** The text of `--help`. */
import { OPTIONS } from "../args/options.ts";
import type { Command } from "../commands/command.ts";
import { paint, widthOf, wrap } from "./terminal.ts";

/** How sizes are written. The manual page has this and the next note too. */
export const SIZE_NOTE =
  "A SIZE looks like 4096, 512k, 1.5G or '2 MiB'. Only kB, MB and so on are decimal.";
/** What the exit status means. */
export const EXIT_STATUS_NOTE =
  "The exit status is 0 on success, 1 if any path failed, and 2 for bad usage.";
const MIN_SUMMARY_WIDTH = 24;

function paragraph(text: string): string {
  return wrap(text, Math.min(widthOf(1), 80));
}

function section(title: string, rows: (readonly [term: string, summary?: string])[]): string {
  const indent = Math.max(...rows.map(([term]) => term.length)) + 4;
  const width = widthOf(1);
  const lines = rows.map(([term, summary]) => {
    if (!summary) return `  ${wrap(term, width, 4)}`;
    // On a narrow screen, the words go below their term.
    if (width - indent < MIN_SUMMARY_WIDTH) return `  ${term}\n        ${wrap(summary, width, 8)}`;
    return `  ${term}`.padEnd(indent) + wrap(summary, width, indent);
  });
  return [paint("bold", `${title}:`), ...lines].join("\n");
}

/** Returns the help for the program as a whole. */
export function programHelp(commands: [name: string, command: Command][]): string {
  return [
    paragraph("See and steer the Linux page cache."),
    section("Usage", [["pagecache COMMAND [OPTION...] ..."], ["pagecache --help | --version"]]),
    section("Commands", commands.map(([name, { summary }]) => [name, summary])),
    section("Examples", commands.map(([, { examples }]) => [`pagecache ${examples[0]}`])),
    paragraph(`Each command has its own --help. ${EXIT_STATUS_NOTE}`),
  ].join("\n\n");
}

/** Returns what a command does, in full sentences. */
export function describe({ summary, details }: Command): string {
  return `${summary[0]!.toUpperCase()}${summary.slice(1)}. ${details}`;
}

/** Returns the help for one command. */
export function commandHelp(name: string, command: Command): string {
  const { operands, options, examples } = command;
  const rows = [...options, "help" as const].map((name) => {
    const { short, value, summary } = OPTIONS[name];
    const shortFlag = short ? `-${short},` : "   ";
    const longFlag = value ? `--${name} ${value}` : `--${name}`;
    return [`${shortFlag} ${longFlag}`, summary] as const;
  });
  return [
    paragraph(describe(command)),
    section("Usage", [[`pagecache ${name} [OPTION...] ${operands}`]]),
    section("Options", rows),
    section("Examples", examples.map((example) => [`pagecache ${example}`])),
    ...options.includes("offset") ? [paragraph(SIZE_NOTE)] : [],
  ].join("\n\n");
}
