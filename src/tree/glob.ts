/**
 * Matches paths against globs. `path.matchesGlob` would not do: on Deno it needs `--allow-env`, its
 * `*` passes over hidden files, and the runtimes read some patterns differently.
 */
import { show } from "../input/arguments.ts";

/** A class in brackets. A `]` is a member if it comes first, is escaped, or ends a name such as `[:digit:]`. */
const CLASS = String
  .raw`\[([!^]?)((?:\]|\[([:.=])[^\]]*\3\]|\\.|[^\]\\])(?:\[([:.=])[^\]]*\4\]|\\.|[^\]\\])*)\]`;
/** A class, an escape, `**` as a whole part, or any one character. */
const TOKEN = new RegExp(String.raw`${CLASS}|\\(.)|(?<=^|/)(\*\*(?:/|$))|.`, "gsu");
/** In a class: a name, a range, or one character. */
const MEMBER = /\[([:.=])([^\]]*)\1\]|(\\.|.)(?:-(\\.|.))?/gsu;
/** In braces: `1..3`, `01..10..2` or `a..e`. */
const SEQUENCE = /^(?:(-?\d+)\.\.(-?\d+)|([a-zA-Z])\.\.([a-zA-Z]))(?:\.\.-?(\d+))?$/;
const MAX_EXPANSIONS = 10_000;
/** The most characters of a glob, and of all the words that its braces stand for. */
const MAX_LENGTH = 16_384;
const MAX_EXPANDED_LENGTH = 1_000_000;
/** While a glob is translated, these stand for `*`, and for `**` with its slash. All else is escaped. */
const STAR = "*";
const GLOBSTAR = "#";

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

/**
 * Joins patterns by a lazy repetition. The first place at which a piece fits is as good as any later one, so
 * the search never comes back to it: a lookahead that is matched again by name cannot be backtracked into.
 * That keeps the time linear in the path. Only the last piece has to be tried everywhere.
 */
function joinPieces([first, ...others]: string[], repetition: string, name: string): string {
  return first + others.map((piece, index) => {
    if (index === others.length - 1) return repetition + piece;
    return `(?=(?<${name}_${index}>${repetition}${piece}))\\k<${name}_${index}>`;
  }).join("");
}

/** Returns the source of a regular expression for a glob whose braces have been expanded. */
function translate(glob: string): string {
  const pattern = glob.replace(
    TOKEN,
    (token, negation, members, _mark, _later, _escaped, globstar) => {
      if (globstar) return globstar === "**" ? `${GLOBSTAR}.{0,}` : GLOBSTAR;
      if (members) return `(?!/)[${negation && "^"}${translateMembers(members)}]`;
      if (token === "*") return STAR;
      return token === "?" ? "[^/]" : literal(token);
    },
  );
  const pieces = pattern.split(GLOBSTAR)
    .map((piece, index) => joinPieces(piece.split(STAR), "[^/]*?", `star${index}`));
  return joinPieces(pieces, "(?:[^/]*/)*?", "globstar");
}

function requireFewExpansions(count: number, maxCount: number): void {
  if (count > maxCount) throw new Error(`its braces stand for over ${MAX_EXPANSIONS} words`);
}

function expandSequence(text: string, maxCount: number): string[] | undefined {
  const match = SEQUENCE.exec(text);
  if (!match) return undefined;
  const [, firstNumber = "", lastNumber = "", firstLetter, lastLetter, stepText] = match;
  const first = firstLetter?.charCodeAt(0) ?? Number(firstNumber);
  const last = lastLetter?.charCodeAt(0) ?? Number(lastNumber);
  const step = (Number(stepText) || 1) * (last < first ? -1 : 1);
  const length = Math.floor((last - first) / step) + 1;
  requireFewExpansions(length, maxCount);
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

/**
 * Returns the globs that one with braces stands for. As in a shell, `{a}` stands for itself. It throws
 * before it makes more than `maxCount`.
 */
function expandBraces(glob: string, maxCount: number): string[] {
  let heads = [""];
  let headEnd = 0;
  for (let start = 0; start < glob.length; start++) {
    if (glob[start] === "\\") {
      start++;
      continue;
    }
    const braces = glob[start] === "{" ? splitBraces(glob, start) : undefined;
    const maxMiddles = Math.floor(maxCount / heads.length);
    const words = braces &&
      (braces.words.length > 1 ? braces.words : expandSequence(braces.words[0]!, maxMiddles));
    if (!words) continue;
    const middles: string[] = [];
    for (const word of words) {
      requireFewExpansions(middles.length + 1, maxMiddles);
      middles.push(...expandBraces(word, maxMiddles - middles.length));
    }
    const between = glob.slice(headEnd, start);
    heads = heads.flatMap((head) => middles.map((middle) => head + between + middle));
    headEnd = braces.end;
    start = headEnd - 1;
  }
  const tail = glob.slice(headEnd);
  return heads.map((head) => head + tail);
}

function wordsOf(glob: string): string[] {
  if (glob.length > MAX_LENGTH) throw new Error(`it has over ${MAX_LENGTH} characters`);
  if (/(?<!\\)[?*+@!]\([^()]*\|.*\)/.test(glob)) throw new Error("write a list as {a,b}");
  const words = expandBraces(glob, MAX_EXPANSIONS);
  if (words.reduce((sum, { length }) => sum + length, 0) <= MAX_EXPANDED_LENGTH) return words;
  throw new Error(`its braces stand for over ${MAX_EXPANDED_LENGTH} characters`);
}

function toRegExp(glob: string): RegExp {
  // A "./" at the start and a "/" at the end add nothing.
  const trimmed = glob.replace(/^\.\/|(?<=.)\/$/g, "");
  const source = translate(glob.startsWith("/") ? trimmed : `**/${trimmed}`);
  try {
    return new RegExp(`^${source}$`, "su");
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
      return wordsOf(glob).map(toRegExp);
    } catch (error) {
      throw new TypeError(`Cannot use the glob ${show(glob)}: ${(error as Error).message}`);
    }
  });
  return (path) => patterns.some((pattern) => pattern.test(path));
}
