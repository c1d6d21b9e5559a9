/** "Did you mean", for slips of the finger and for the spellings of other tools. */
import { existsSync } from "node:fs";
import { attempt } from "../../sys/errno.ts";

function table(meanings: Record<string, string>): Map<string, string> {
  return new Map(
    Object.entries(meanings).flatMap(([ours, theirs]) =>
      theirs.split(" ").map((word) => [word, ours])
    ),
  );
}

const COMMAND_FOR = table({
  "status": "ls stat stats show info list fincore vmtouch pcstat cachestats -v",
  "evict": "drop clear flush purge uncache cachedel -e",
  "prefetch": "touch warm load preload readahead -t",
  "snapshot": "save dump",
  "lock": "pin mlock -l -L",
  "run": "nocache exec",
  "advise": "fadvise",
  "copy": "cp dd",
  "--version": "version",
});

const OPTION_FOR = table({
  "offset": "-o -p --range --start --skip",
  "length": "-l --len --end --count --size",
  "max-size": "-m",
  "follow": "-f --dereference",
  "one-file-system": "-F --xdev",
  "include": "-I --name",
  "exclude": "-i --ignore",
  "all": "-v --verbose",
  "json": "-J",
  "fd": "-d",
  "null": "-z --zero --from0",
  "quiet": "--silent",
  "preserve": "-a --archive",
  "sync": "--fsync",
  "rate": "--bwlimit --limit-rate --rate-limit",
});

/** How many letters must be added, dropped, changed or swapped with the next. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = rows[i] = [i];
    for (let j = 1; j <= b.length; j++) {
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]
        ? rows[i - 2]?.[j - 2]
        : undefined;
      const change = above[j - 1]! + Number(a[i - 1] !== b[j - 1]);
      row[j] = Math.min(above[j]! + 1, row[j - 1]! + 1, change, (swap ?? Infinity) + 1);
    }
  }
  return rows[a.length]![b.length]!;
}

/** The name that a word is the start of, or nearly is. */
export function nearest(word: string, names: readonly string[]): string | undefined {
  word = word.toLowerCase().replace(/^-+/, "");
  if (word.length < 2 || word.length > 32) return undefined;
  const cost = (name: string): number => name.startsWith(word) ? 0.5 : distance(word, name);
  const best = names.toSorted((a, b) => cost(a) - cost(b))[0];
  return best && cost(best) <= (word.length > 4 ? 2 : 1) ? best : undefined;
}

/** The words to add to an error. */
export function didYouMean(meant: string | undefined): string {
  return meant === undefined ? "" : `. Did you mean ${JSON.stringify(meant)}?`;
}

/** What was meant by words that do not start with a command. */
export function commandMeant(words: string[], names: readonly string[]): string | undefined {
  const first = words[0]!;
  const flags = first.startsWith("-")
    ? words.flatMap(lettersOf).toSorted((a) => a === "-v" ? 1 : -1)
    : [];
  const named = first.startsWith("-") ? words.find((word) => names.includes(word)) : undefined;
  const name = named ?? [first, ...flags].map((word) => COMMAND_FOR.get(word)).find(Boolean);
  const isPath = /[/.]/.test(first) || attempt(() => existsSync(first));
  const meant = name ?? (isPath ? `status ${first}` : nearest(first, [...names, "help"]));
  return meant && `pagecache ${meant}`;
}

/** `-vt` is `-v` and `-t`. */
function lettersOf(word: string): string[] {
  return /^-[a-z]{1,3}$/i.test(word) ? [...word.slice(1)].map((letter) => `-${letter}`) : [];
}

/** What was meant by an option that a command lacks. */
export function optionMeant(flag: string, allowed: readonly string[]): string | undefined {
  const theirs = allowed.find((name) => name === OPTION_FOR.get(flag));
  const name = theirs ?? nearest(flag, allowed);
  const command = /^-[te]$/.test(flag) && allowed.includes("follow") && COMMAND_FOR.get(flag);
  return name ? `--${name}` : command ? `pagecache ${command}` : undefined;
}
