// Prints the manual page, from the table that `--help` is made of. Run it with Bun, and give it the
// page's date.
import process from "node:process";
import { OPTIONS } from "../src/cli/args/options.ts";
import { COMMANDS } from "../src/cli/commands/command_table.ts";
import { describe, EXIT_STATUS_NOTE, SIZE_NOTE } from "../src/cli/output/help.ts";
import { VERSION } from "../src/cli/version.ts";

/** Left as they are, hyphens and quotes would come out as typographic ones, which no shell takes. */
function escape(text) {
  const hex = (character) => character.codePointAt(0).toString(16).toUpperCase().padStart(4, "0");
  return text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replaceAll("'", "\\(aq")
    .replace(/[^ -~]/gu, (character) => `\\[u${hex(character)}]`)
    .replace(/^\./, "\\&.");
}

const bold = (text) => `\\fB${escape(text)}\\fR`;
const paragraph = (text) => [".PP", escape(text)];
const item = (term, text) => [".TP", term, escape(text)];
const example = (lines) => [".PP", ".RS 4", ".nf", ...lines.map(escape), ".fi", ".RE"];

function optionItem(name) {
  const { short, value, summary } = OPTIONS[name];
  const flags = [...short ? [`-${short}`] : [], `--${name}`].map(bold).join(", ");
  return item(value ? `${flags} \\fI${escape(value)}\\fR` : flags, summary);
}

function commandSection([name, command]) {
  return [
    `.SS "pagecache ${name} [OPTION...] ${escape(command.operands)}"`,
    escape(describe(command)),
    ...command.options.flatMap(optionItem),
    ...example(command.examples.map((words) => `pagecache ${words}`)),
  ];
}

const UNITS = {
  "pagecache-snapshot@.service":
    "Restores the hot set of the path at boot, and saves it at shutdown.",
  "pagecache-save@.timer": "Also saves it every quarter of an hour, in case of a crash.",
  "pagecache-lock@.service": "Holds the path in memory.",
};

const lines = [
  `.TH PAGECACHE 1 ${process.argv[2]} "pagecache ${VERSION}" "User Commands"`,
  ".nh",
  ".ad l",
  ".SH NAME",
  "pagecache \\- see and steer the Linux page cache",
  ".SH SYNOPSIS",
  `${bold("pagecache")} COMMAND [OPTION...] ...`,
  ".br",
  `${bold("pagecache --help")} | ${bold("--version")}`,
  ".SH DESCRIPTION",
  "Linux keeps the files that are read and written in memory, in its page cache.",
  "This program shows what is cached, loads it, drops it, and keeps other programs from filling it.",
  ...paragraph(SIZE_NOTE),
  ".SH COMMANDS",
  ...[...COMMANDS].flatMap(commandSection),
  '.SH "SYSTEMD UNITS"',
  "These templates are installed, and none is enabled. The instance is a path.",
  ...Object.entries(UNITS).flatMap(([name, text]) => item(bold(name), text)),
  ...example(['systemctl enable --now "pagecache-lock@$(systemd-escape --path /srv/index)"']),
  '.SH "EXIT STATUS"',
  escape(EXIT_STATUS_NOTE),
  ...paragraph("That of run is the program's own, but for these:"),
  ...item("125", "With --strict, the program succeeded, and the cache may not be as it was."),
  ...item("126", "The program cannot be run."),
  ...item("127", "The program was not found."),
  '.SH "SEE ALSO"',
  `${bold("fincore")}(1), ${
    bold("posix_fadvise")
  }(2), and the full manual in /usr/share/doc/pagecache.`,
];
console.log(lines.join("\n"));
