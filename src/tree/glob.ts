/**
 * Matches paths against globs. `path.matchesGlob` would not do: on Deno it needs `--allow-env`, its
 * `*` passes over hidden files, and the runtimes read some patterns differently.
 */
import { show } from "../input/arguments.ts";

/** A class in brackets. A `]` is a member if it comes first, is escaped, or ends a name such as `[:digit:]`. */
const CLASS = String
  .raw`\[([!^]?)((?:\]|\[([:.=])[^\]]*\3\]|\\.|[^\]])(?:\[([:.=])[^\]]*\4\]|\\.|[^\]])*)\]`;
/** A class, an escape, `**` as a whole part, or any one character. */
const TOKEN = new RegExp(String.raw`${CLASS}|\\(.)|(?<=^|/)(\*\*(?:/|$))|.`, "gsu");
/** In a class: a name, a range, or one character. */
const MEMBER = /\[([:.=])([^\]]*)\1\]|(\\.|.)(?:-(\\.|.))?/gsu;
/** In braces: `1..3`, `01..10..2` or `a..e`. */
const SEQUENCE = /^(?:(-?\d+)\.\.(-?\d+)|([a-zA-Z])\.\.([a-zA-Z]))(?:\.\.-?(\d+))?$/;
const MAX_EXPANSIONS = 10_000;

const NAMED_CLASSES = new Map(Object.entries({
  alnum: String.raw`\p{L}0-9`,
  alpha: String.raw`\p{L}`,
  blank: String.raw` \t`,
  cntrl: String.raw`\p{Cc}`,
  digit: "0-9",
  graph: String.raw`\p{L}\p{M}\p{N}\p{P}\p{S}`,
  lower: String.raw`\p{Ll}`,
  print: String.raw`\p{L}\p{M}\p{N}\p{P}\p{S}\p{Zs}`,
  punct: String.raw`\p{P}\p{S}`,
  space: String.raw`\s`,
  upper: String.raw`\p{Lu}`,
  xdigit: "0-9a-fA-F",
}));

/** Returns a pattern that matches only this character, which may be escaped. */
function literal(character: string): string {
  return `\\u{${[...character].at(-1)!.codePointAt(0)!.toString(16)}}`;
}

function translateMembers(members: string): string {
  return members.replace(MEMBER, (member, mark, name, first, last) => {
    if (mark) {
      const pattern = mark === ":" && NAMED_CLASSES.get(name);
      if (!pattern) throw new Error(`${member} is not a known class`);
      return pattern;
    }
    return last ? `${literal(first)}-${literal(last)}` : literal(first);
  });
}

/** Returns the source of a regular expression for a glob whose braces have been expanded. */
function translate(glob: string): string {
  return glob.replace(TOKEN, (token, negation, members, _mark, _laterMark, _escaped, globstar) => {
    if (globstar) return globstar === "**" ? ".*" : "(?:.*/)?";
    if (members) return `(?!/)[${negation && "^"}${translateMembers(members)}]`;
    if (token === "*") return "[^/]*";
    return token === "?" ? "[^/]" : literal(token);
  });
}

function requireFewExpansions(count: number): void {
  if (count > MAX_EXPANSIONS) throw new Error(`its braces stand for over ${MAX_EXPANSIONS} words`);
}

function expandSequence(text: string): string[] | undefined {
  const match = SEQUENCE.exec(text);
  if (!match) return undefined;
  const [, firstNumber = "", lastNumber = "", firstLetter, lastLetter, stepText] = match;
  const first = firstLetter?.charCodeAt(0) ?? Number(firstNumber);
  const last = lastLetter?.charCodeAt(0) ?? Number(lastNumber);
  const step = (Number(stepText) || 1) * (last < first ? -1 : 1);
  const length = Math.floor((last - first) / step) + 1;
  requireFewExpansions(length);
  const isPadded = [firstNumber, lastNumber].some((number) => /^-?0\d/.test(number));
  const width = isPadded ? Math.max(firstNumber.length, lastNumber.length) : 0;
  return Array.from({ length }, (_, index) => {
    const value = first + index * step;
    if (firstLetter) return `\\${String.fromCharCode(value)}`;
    return value < 0
      ? `-${String(-value).padStart(width - 1, "0")}`
      : String(value).padStart(width, "0");
  });
}

/** Returns the words between the brace at `start` and its partner, and the index after that. */
function splitBraces(glob: string, start: number): { words: string[]; end: number } | undefined {
  const words: string[] = [];
  let depth = 0;
  let wordStart = start + 1;
  for (let index = wordStart; index < glob.length; index++) {
    const character = glob[index];
    if (character === "\\") index++;
    else if (character === "{") depth++;
    else if (character === "}" && depth > 0) depth--;
    else if (depth === 0 && (character === "," || character === "}")) {
      words.push(glob.slice(wordStart, index));
      wordStart = index + 1;
      if (character === "}") return { words, end: wordStart };
    }
  }
  return undefined;
}

/** Returns the globs that one with braces stands for. As in a shell, `{a}` stands for itself. */
function expandBraces(glob: string): string[] {
  for (let start = 0; start < glob.length; start++) {
    if (glob[start] === "\\") {
      start++;
      continue;
    }
    const braces = glob[start] === "{" ? splitBraces(glob, start) : undefined;
    const words = braces &&
      (braces.words.length > 1 ? braces.words : expandSequence(braces.words[0]!));
    if (!words) continue;
    const middles = words.flatMap(expandBraces);
    const tails = expandBraces(glob.slice(braces.end));
    requireFewExpansions(middles.length * tails.length);
    return middles.flatMap((middle) => tails.map((tail) => glob.slice(0, start) + middle + tail));
  }
  return [glob];
}

function toRegExp(glob: string): RegExp {
  // A "./" at the start and a "/" at the end add nothing.
  const source = translate(glob.replace(/^\.\/|(?<=.)\/$/g, ""));
  try {
    return new RegExp(`${glob.startsWith("/") ? "^" : "(?:^|/)"}${source}$`, "su");
  } catch {
    throw new Error("a range in it runs backwards");
  }
}

/**
 * Returns a test of whether any of the globs matches the end of a path, from the start of one of its
 * parts. So `*.log` matches by name. One that starts with `/` must match the whole path.
 */
export function globMatcher(globs: readonly string[]): (path: string) => boolean {
  const patterns = globs.flatMap((glob) => {
    try {
      if (/(?<!\\)[?*+@!]\([^()]*\|.*\)/.test(glob)) throw new Error("write a list as {a,b}");
      return expandBraces(glob).map(toRegExp);
    } catch (error) {
      throw new TypeError(`Cannot use the glob ${show(glob)}: ${(error as Error).message}`);
    }
  });
  return (path) => patterns.some((pattern) => pattern.test(path));
}
