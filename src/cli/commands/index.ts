/** The commands, as data for the parser, the help and completion. */
import { ADVICE } from "../../sys/fadvise.ts";
import { adviseCommand } from "./advise.ts";
import type { Command } from "./command.ts";
import { completion, SHELLS } from "./completion.ts";
import { lockCommand } from "./lock.ts";
import type { OptionName } from "../args/options.ts";
import { runCommand } from "./run.ts";
import { restoreCommand, snapshotCommand } from "./snapshot.ts";
import { catCommand, copyCommand } from "./copy.ts";
import { write } from "../output/terminal.ts";
import { treeCommand } from "./tree.ts";

const RANGE: readonly OptionName[] = ["offset", "length"];
const WALK: readonly OptionName[] = [
  ...["include", "exclude", "max-size", "one-file-system", "follow", "files-from", "null"] as const,
];
const REPORT: readonly OptionName[] = ["all", "summary", "bytes", "json", "quiet"];
const TREE = [...RANGE, ...WALK, ...REPORT];

const PATHS = "A PATH is a file, a block device or a folder.";

/** By name. */
export const COMMANDS: ReadonlyMap<string, Command> = new Map<string, Command>([
  ["status", {
    operands: "PATH...",
    about: "show what is cached",
    details: `${PATHS} In the map, █ is cached, · is not, and ░▒▓ are partly cached.`,
    options: ["top", "pid", ...TREE],
    examples: [
      "status app.db",
      "status --top 10 -x /",
      "status --pid 1234",
      "status --json --include '*.db' /srv",
    ],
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
  ["snapshot", {
    operands: "PATH...",
    about: "record what is cached",
    details: `${PATHS} The record goes to standard output, unless -o names a file.`,
    options: ["output", ...RANGE, ...WALK, "bytes", "json", "quiet"],
    examples: [
      "snapshot /srv/db -o hot.snapshot",
      "snapshot . | ssh standby pagecache restore - --root /srv",
    ],
    run: snapshotCommand,
  }],
  ["restore", {
    operands: "FILE",
    about: "load what a snapshot recorded",
    details: "A FILE of - is standard input. It is checked whole before any page is touched. " +
      "A file that has gone or shrunk is reported, and is not a failure.",
    options: ["exact", "root", "rate", ...REPORT],
    examples: ["restore hot.snapshot", "restore --exact --rate 100M hot.snapshot"],
    run: restoreCommand,
  }],
  ["lock", {
    operands: "PATH...",
    about: "hold files in memory until stopped",
    details: `${PATHS} It locks all or nothing, says so, and then follows files that change. ` +
      "SIGINT or SIGTERM ends it with 0.",
    options: [...RANGE, ...WALK, "bytes", "json", "quiet"],
    examples: ["lock index.db", "lock --include '*.idx' /srv/search"],
    run: lockCommand,
  }],
  ["run", {
    operands: "PATH... -- COMMAND...",
    takesProgram: true,
    about: "run a program, leaving these paths' cache as it was",
    details: "What COMMAND reads or writes under the paths is dropped behind it, and what was " +
      "cached before stays. Its streams, signals and exit status pass through.",
    options: [...WALK, "bytes", "quiet"],
    examples: ["run /srv -- tar cf /dev/st0 /srv", "run /srv /backup -- rsync -a /srv /backup"],
    run: runCommand,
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
