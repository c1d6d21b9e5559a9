/** The text of `--help`. */
import type { Command } from "./command.ts";
import { COMMANDS } from "./index.ts";
import { OPTIONS } from "../args/options.ts";
import { paint, widthOf, wrap } from "../output/terminal.ts";

const SIZES = "A SIZE is such as 4096, 512k, 1.5G or '2 MiB'. Only kB, MB and so on are decimal.";
const EXITS = "The exit status is 0 on success, 1 if any path failed, and 2 for bad usage.";

function paragraph(text: string): string {
  return wrap(text, Math.min(widthOf(1), 80));
}

function section(title: string, rows: (readonly [term: string, about?: string])[]): string {
  const indent = Math.max(...rows.map(([term]) => term.length)) + 4;
  const width = widthOf(1);
  const lines = rows.map(([term, about]) => {
    if (!about) return `  ${wrap(term, width, 4)}`;
    // On a narrow screen, the words go below their term.
    if (width - indent < 24) return `  ${term}\n        ${wrap(about, width, 8)}`;
    return `  ${term}`.padEnd(indent) + wrap(about, width, indent);
  });
  return [paint("bold", `${title}:`), ...lines].join("\n");
}

/** The help for the program as a whole. */
export function overview(): string {
  return [
    paragraph("See and steer the Linux page cache."),
    section("Usage", [["pagecache COMMAND [OPTION...] ..."], ["pagecache --help | --version"]]),
    section("Commands", [...COMMANDS].map(([name, { about }]) => [name, about])),
    section("Examples", [...COMMANDS.values()].map(({ examples }) => [`pagecache ${examples[0]}`])),
    paragraph(`Each command has its own --help. ${EXITS}`),
  ].join("\n\n");
}

/** The help for one command. */
export function helpFor(name: string, command: Command): string {
  const { about, details, operands, options, examples } = command;
  const rows = [...options, "help" as const].map((name) => {
    const { short, value, about } = OPTIONS[name];
    return [`${short ? `-${short},` : "   "} --${name}${value ? ` ${value}` : ""}`, about] as const;
  });
  return [
    paragraph(`${about[0]!.toUpperCase()}${about.slice(1)}. ${details}`),
    section("Usage", [[`pagecache ${name} [OPTION...] ${operands}`]]),
    section("Options", rows),
    section("Examples", examples.map((example) => [`pagecache ${example}`])),
    ...options.includes("offset") ? [paragraph(SIZES)] : [],
  ].join("\n\n");
}
