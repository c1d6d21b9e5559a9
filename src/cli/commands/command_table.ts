/** The commands, as data for the parser, the help and completion. */
import { emptyRestoreTotal } from "../../snapshot/restore_tally.ts";
import { ADVICE } from "../../sys/cache/fadvise.ts";
import { emptyTotal, type TreeTotal } from "../../tree/results.ts";
import type { OptionName } from "../args/options.ts";
import { completionScript, SHELLS } from "../output/completion.ts";
import { write } from "../output/terminal.ts";
import { adviseCommand } from "./advise.ts";
import { catCommand } from "./cat.ts";
import type { Command } from "./command.ts";
import { copyCommand, refuseRecursive } from "./copy.ts";
import { lockCommand } from "./lock.ts";
import { restoreCommand } from "./restore.ts";
import { runCommand } from "./run.ts";
import { snapshotCommand } from "./snapshot.ts";
import { treeCommand } from "./tree.ts";

const RANGE: readonly OptionName[] = ["offset", "length"];
const WALK: readonly OptionName[] = [
  "include",
  "exclude",
  "min-size",
  "max-size",
  "one-file-system",
  "follow",
  "files-from",
  "null",
];
const REPORT: readonly OptionName[] = ["all", "summary", "bytes", "json", "quiet"];
const TREE = [...RANGE, ...WALK, ...REPORT];

function reportOfNoFiles(total: TreeTotal): Command["emptyReport"] {
  return ({ summary, depth }) => {
    if (summary) return { total };
    return depth === undefined ? { files: [], total } : { directories: [], total };
  };
}

const PATH_NOTE = "A PATH is a file, a block device or a directory.";

/** The commands, by name. */
export const COMMANDS: ReadonlyMap<string, Command> = new Map<string, Command>([
  ["status", {
    operands: "PATH...",
    summary: "show what is cached",
    details: `${PATH_NOTE} In the map, █ is cached, · is not, and ░▒▓ are partly cached.`,
    options: ["top", "depth", "pid", "cgroup", ...TREE],
    examples: [
      "status app.db",
      "status --top 10 -x /",
      "status --depth 2 /var/lib",
      "status --pid 1234 --pid 1235",
      "status --cgroup /sys/fs/cgroup/app",
      "status --json --include '*.db' /srv",
    ],
    emptyReport: reportOfNoFiles(emptyTotal("status")),
    run: (input, diagnostics) => treeCommand("status", input, diagnostics),
  }],
  ["evict", {
    operands: "PATH...",
    summary: "drop files from the cache",
    details: `${PATH_NOTE} Dirty pages are written first. If any pages stay, the report says why.`,
    options: ["no-flush", "strict", ...TREE],
    examples: ["evict backup.tar", "evict --offset 1G --length 512M big.log"],
    emptyReport: reportOfNoFiles(emptyTotal("evict")),
    run: (input, diagnostics) => treeCommand("evict", input, diagnostics),
  }],
  ["prefetch", {
    operands: "PATH... [--exec COMMAND...]",
    programAfter: "--exec",
    summary: "load files into the cache",
    details: `${PATH_NOTE} It reads only what is missing, and ends when that has been read.`,
    options: ["rate", "budget", "strict", "exec", ...TREE],
    examples: [
      "prefetch app.db",
      "prefetch --max-size 1M /srv/www",
      "prefetch --budget 50% index.db data.db",
      "prefetch --files-from hot.txt",
      "prefetch model.gguf --exec ./server model.gguf",
    ],
    emptyReport: reportOfNoFiles(emptyTotal("prefetch")),
    run: (input, diagnostics) => treeCommand("prefetch", input, diagnostics),
  }],
  ["snapshot", {
    operands: "PATH... [--record COMMAND...]",
    programAfter: "--record",
    summary: "record what is cached",
    details: `${PATH_NOTE} The record goes to standard output, unless -o names a file. ` +
      "With --record it evicts the paths, runs COMMAND, takes the snapshot, and loads what was cached before.",
    options: ["output", "record", "for", "strict", ...RANGE, ...WALK, "bytes", "json", "quiet"],
    examples: [
      "snapshot /srv/db -o hot.snapshot",
      "snapshot /app -o start.snapshot --for 10s --record node /app/server.js",
      "snapshot . | ssh standby pagecache restore - --root /srv",
    ],
    emptyReport: () => ({ total: emptyTotal("status") }),
    run: snapshotCommand,
  }],
  ["restore", {
    operands: "FILE [--exec COMMAND...]",
    programAfter: "--exec",
    summary: "load what a snapshot recorded",
    details: "A FILE of - is standard input. It is checked whole before any page is touched. " +
      "A file that has gone or shrunk is reported, and is not a failure.",
    options: ["exact", "root", "rate", "budget", "strict", "exec", ...REPORT],
    examples: [
      "restore hot.snapshot",
      "restore --exact --rate 100M hot.snapshot",
      "restore start.snapshot --exec node server.js",
    ],
    emptyReport: reportOfNoFiles(emptyRestoreTotal()),
    run: restoreCommand,
  }],
  ["lock", {
    operands: "(PATH... | --snapshot FILE)",
    summary: "hold files in memory until stopped",
    details: `${PATH_NOTE} It locks all or nothing, says so, and then follows files that change. ` +
      "SIGINT or SIGTERM ends it with 0.",
    options: ["snapshot", "root", ...RANGE, ...WALK, "bytes", "json", "quiet"],
    examples: [
      "lock index.db",
      "lock --include '*.idx' /srv/search",
      "lock --snapshot hot.snapshot",
    ],
    run: lockCommand,
  }],
  ["run", {
    operands: "PATH... -- COMMAND...",
    programAfter: "--",
    summary: "run a program, leaving these paths' cache as it was",
    details: "What COMMAND reads or writes under the paths is dropped behind it, and what was " +
      "cached before stays. So do the pages of a file that another process has open. The program's " +
      "streams, signals and exit status pass through. With --strict, falling short turns a 0 into 125.",
    options: ["prefetch", "drop-shared", "strict", ...WALK, "bytes", "quiet"],
    examples: [
      "run /srv -- tar cf /dev/st0 /srv",
      "run --prefetch /srv /backup -- rsync -a /srv /backup",
    ],
    run: runCommand,
  }],
  ["advise", {
    operands: "ADVICE (PATH | --fd N)",
    choices: Object.keys(ADVICE),
    summary: "make one posix_fadvise call",
    details: "ADVICE is willneed or dontneed; or, with --fd, also normal, sequential, random or " +
      "noreuse. Nothing is measured. A length of 0 runs to the end of the file.",
    options: ["fd", "offset", "length"],
    examples: ["advise willneed --length 128k app.db", "advise random --fd 3"],
    run: adviseCommand,
  }],
  ["cat", {
    operands: "PATH...",
    summary: "print files, leaving the cache as it was",
    details: "A PATH of - is standard input.",
    options: ["rate"],
    examples: ["cat disk.img | sha256sum"],
    run: catCommand,
  }],
  ["copy", {
    operands: "FROM... TO",
    summary: "copy files, leaving the cache as it was",
    details: "It keeps the mode and the holes, and replaces a file only with a whole copy. " +
      "If TO is a directory the names are kept. A - is standard input or output.",
    options: ["preserve", "no-clobber", "in-place", "sync", "rate", "quiet"],
    examples: ["copy --sync disk.img /backup/", "copy -pn *.db /backup", "copy - dump.sql"],
    refuseForeignOptions: refuseRecursive,
    run: copyCommand,
  }],
  ["completion", {
    operands: "SHELL",
    choices: SHELLS,
    summary: "print a shell's completion script",
    details: "SHELL is bash, zsh or fish.",
    options: [],
    examples: ["completion fish | source", "completion bash > /etc/bash_completion.d/pagecache"],
    run: ({ operands }) => write(1, completionScript(operands, [...COMMANDS])),
  }],
]);
