/** "Did you mean", for slips of the finger and for the spellings of other tools. */
import { existsSync } from "node:fs";
import { ignoreErrors } from "../../sys/errno.ts";

/** Takes each of our words with other tools' words for it, and returns a map from theirs to ours. */
function synonyms(table: Record<string, string>): Map<string, string> {
  const map = new Map<string, string>();
  for (const [ours, theirs] of Object.entries(table)) {
    for (const word of theirs.split(" ")) map.set(word, ours);
  }
  return map;
}

const COMMAND_FOR = synonyms({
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

const OPTION_FOR = synonyms({
  "offset": "-o -p --range --start --skip",
  "length": "-l --len --end --count --size",
  "max-size": "-m",
  "follow": "-f --dereference",
  "one-file-system": "-F --xdev",
  "include": "-I --name",
  "exclude": "-i --ignore",
  "depth": "--max-depth --maxdepth",
  "all": "-v --verbose",
  "json": "-J",
  "fd": "-d",
  "null": "-z --zero --from0",
  "quiet": "--silent",
  "preserve": "-a --archive",
  "sync": "--fsync",
  "rate": "--bwlimit --limit-rate --rate-limit",
});

const MAX_WORD_LENGTH = 32;
/** A name that starts with the word is closer than any that needs an edit. */
const PREFIX_DISTANCE = 0.5;

/** Returns how many letters must be added, dropped, changed, or swapped with the next. */
function editDistance(a: string, b: string): number {
  // rows[i][j] is the distance between the first i letters of a and the first j letters of b.
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const changed = above[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1);
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swapped = isSwap ? rows[i - 2]![j - 2]! + 1 : Infinity;
      row.push(Math.min(above[j]! + 1, row[j - 1]! + 1, changed, swapped));
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

/** Returns the name that a word is the start of, or nearly is. */
export function closestName(typed: string, names: readonly string[]): string | undefined {
  const word = typed.toLowerCase().replace(/^-+/, "");
  if (word.length < 2 || word.length > MAX_WORD_LENGTH) return undefined;
  const distanceTo = (name: string): number =>
    name.startsWith(word) ? PREFIX_DISTANCE : editDistance(word, name);
  const [closest] = names.toSorted((a, b) => distanceTo(a) - distanceTo(b));
  const maxDistance = word.length > 4 ? 2 : 1;
  return closest && distanceTo(closest) <= maxDistance ? closest : undefined;
}

/** Returns the words to add to an error. */
export function didYouMean(suggestion: string | undefined): string {
  return suggestion === undefined ? "" : `. Did you mean ${JSON.stringify(suggestion)}?`;
}

/** `-vt` is `-v` and `-t`. */
function splitShortFlags(word: string): string[] {
  return /^-[a-z]{1,3}$/i.test(word) ? [...word.slice(1)].map((letter) => `-${letter}`) : [];
}

/** For words that start with a flag: the command may come later, or the flags may be vmtouch's. */
function commandAmongFlags(words: string[], names: readonly string[]): string | undefined {
  const named = words.find((word) => names.includes(word));
  if (named) return named;
  const flags = words.flatMap(splitShortFlags).filter((flag) => COMMAND_FOR.has(flag));
  // To vmtouch, -v means "show" only when it is alone.
  const flag = flags.find((flag) => flag !== "-v") ?? flags[0];
  return flag && COMMAND_FOR.get(flag);
}

/** Returns what may have been meant by words that do not start with a command. */
export function suggestCommand(words: string[], names: readonly string[]): string | undefined {
  const first = words[0]!;
  const known = first.startsWith("-") ? commandAmongFlags(words, names) : COMMAND_FOR.get(first);
  if (known) return `pagecache ${known}`;
  const isPath = /[/.]/.test(first) || ignoreErrors(() => existsSync(first));
  if (isPath) return `pagecache status ${first}`;
  const closest = closestName(first, [...names, "help"]);
  return closest && `pagecache ${closest}`;
}

/** Returns what may have been meant by an option that a command lacks. */
export function suggestOption(flag: string, allowed: readonly string[]): string | undefined {
  const name = allowed.find((name) => name === OPTION_FOR.get(flag)) ?? closestName(flag, allowed);
  if (name) return `--${name}`;
  // On a command that walks, these are vmtouch's flags for touching and evicting.
  const isVmtouchAction = /^-[te]$/.test(flag) && allowed.includes("follow");
  return isVmtouchAction ? `pagecache ${COMMAND_FOR.get(flag)}` : undefined;
}
