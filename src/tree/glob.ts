/**
 * Matches paths against globs. `path.matchesGlob` would not do: on Deno it needs `--allow-env`, its
 * `*` passes over hidden files, and the runtimes read some patterns differently.
 */
import { show } from "../input/arguments.ts";

/** An escape, `**` as a whole part, a class, a list in braces, or any one character. */
const TOKEN = /\\(.)|(?<=^|\/)(\*\*(?:\/|$))|\[([!^]?)(\]?[^\]]*)\]|\{([^{}]*,[^{}]*)\}|./gsu;

/** Returns a pattern that matches only this character. */
function literal(character: string): string {
  return `\\u{${character.codePointAt(0)!.toString(16)}}`;
}

/** Returns the source of a regular expression for a glob. */
function translate(glob: string): string {
  return glob.replace(TOKEN, (token, escaped, globstar, negation, members, list) => {
    if (globstar) return globstar === "**" ? ".*" : "(?:.*/)?";
    if (members) return `(?!/)[${negation && "^"}${members.replace(/[^-]/gsu, literal)}]`;
    if (list) return `(?:${list.split(",").map(translate).join("|")})`;
    if (token === "*") return "[^/]*";
    return token === "?" ? "[^/]" : [...escaped ?? token].map(literal).join("");
  });
}

/**
 * Returns a test of whether any of the globs matches the end of a path, from the start of one of its
 * parts. So `*.log` matches by name. One that starts with `/` must match the whole path.
 */
export function globMatcher(globs: readonly string[]): (path: string) => boolean {
  const patterns = globs.map((glob) => {
    // A "./" at the start and a "/" at the end add nothing.
    const source = translate(glob.replace(/^\.\/|(?<=.)\/$/g, ""));
    try {
      return new RegExp(`${glob.startsWith("/") ? "^" : "(?:^|/)"}${source}$`, "su");
    } catch {
      throw new TypeError(`Cannot use the glob ${show(glob)}: a range in it runs backwards`);
    }
  });
  return (path) => patterns.some((pattern) => pattern.test(path));
}
