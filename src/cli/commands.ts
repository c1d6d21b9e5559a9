/** The commands, as data for the parser, the help and completion. */
import { ADVICE } from "../sys/fadvise.ts";
import { adviseCommand } from "./advise_command.ts";
import type { Command } from "./command.ts";
import { completion, SHELLS } from "./completion.ts";
import type { OptionName } from "./options.ts";
import { catCommand, copyCommand } from "./stream_commands.ts";
import { write } from "./terminal.ts";
import { treeCommand } from "./tree_command.ts";

const TREE: readonly OptionName[] = [
  ...["offset", "length", "include", "exclude", "max-size", "one-file-system", "follow"] as const,
  ...["files-from", "null", "all", "summary", "bytes", "json", "quiet"] as const,
];

const PATHS = "A PATH is a file, a block device or a folder.";

/** By name. */
export const COMMANDS: ReadonlyMap<string, Command> = new Map<string, Command>([
  ["status", {
    operands: "PATH...",
    about: "show what is cached",
    details: `${PATHS} In the map, █ is cached, · is not, and ░▒▓ are partly cached.`,
    options: ["top", ...TREE],
    examples: ["status app.db", "status --top 10 -x /", "status --json --include '*.db' /srv"],
    run: (input, fail) => treeCommand("status", input, fail),
  }],
  ["evict", {
    operands: "PATH...",
    about: "drop files from the cache",
    details: `${PATHS} Dirty pages are written first. If any pages stay, the report says why.`,
    options: ["no-flush", ...TREE],
    examples: ["evict backup.tar", "evict --offset 1G --length 512M big.log"],
    run: (input, fail) => treeCommand("evict", input, fail),
  }],
  ["prefetch", {
    operands: "PATH...",
    about: "load files into the cache",
    details: `${PATHS} It reads only what is missing, and ends when that has been read.`,
    options: ["rate", ...TREE],
    examples: [
      "prefetch app.db",
      "prefetch --max-size 1M /srv/www",
      "prefetch --files-from hot.txt",
    ],
    run: (input, fail) => treeCommand("prefetch", input, fail),
  }],
  ["advise", {
    operands: "ADVICE (PATH | --fd N)",
    choices: Object.keys(ADVICE),
    about: "make one posix_fadvise call",
    details: "ADVICE is willneed or dontneed; or, with --fd, also normal, sequential, random or " +
      "noreuse. Nothing is measured. A length of 0 runs to the end of the file.",
    options: ["fd", "offset", "length"],
    examples: ["advise willneed --length 128k app.db", "advise random --fd 3"],
    run: adviseCommand,
  }],
  ["cat", {
    operands: "PATH...",
    about: "print files, leaving the cache as it was",
    details: "A PATH of - is standard input.",
    options: ["rate"],
    examples: ["cat disk.img | sha256sum"],
    run: catCommand,
  }],
  ["copy", {
    operands: "FROM... TO",
    about: "copy files, leaving the cache as it was",
    details: "It keeps the mode and the holes, and replaces a file only with a whole copy. " +
      "If TO is a folder the names are kept. A - is standard input or output.",
    options: ["preserve", "no-clobber", "sync", "rate", "quiet"],
    examples: ["copy --sync disk.img /backup/", "copy -pn *.db /backup", "copy - dump.sql"],
    run: copyCommand,
  }],
  ["completion", {
    operands: "SHELL",
    choices: SHELLS,
    about: "print a shell's completion script",
    details: "SHELL is bash, zsh or fish.",
    options: [],
    examples: ["completion fish | source", "completion bash > /etc/bash_completion.d/pagecache"],
    run: ({ operands }) => write(1, completion(operands, [...COMMANDS])),
  }],
]);
