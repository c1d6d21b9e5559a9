/** The same calls on many paths in one trip. A path that fails gives undefined, and no reason. */
import { ADVICE } from "./fadvise.ts";
import { libc, linux } from "./libc.ts";
import { encodePath } from "./path_bytes.ts";
import { AT_SYMLINK_NOFOLLOW, parseStat, type Stat, STATX_MASK } from "./stat.ts";
import { call, type Task } from "./task.ts";

const READS_UNDER_WAY = 24;

/** In 32-bit words: the layouts that the loops give their records. */
const STATX_WORDS = 40;
const RECORD = { size: 12, offset: 0, length: 2, before: 4, after: 8 };
const UNSET = 0xffff_ffff;

function joined(paths: string[]): Uint8Array {
  return encodePath(`${paths.join("\0")}\0`);
}

/** Describes paths, without following links. */
export function* statEach(paths: string[]): Task<(Stat | undefined)[]> {
  const words = new Uint32Array(paths.length * STATX_WORDS);
  const out = new Uint8Array(words.buffer);
  yield* call("statEach", joined(paths), out, linux().statx, AT_SYMLINK_NOFOLLOW, STATX_MASK);
  // The first word says which fields were filled in.
  return paths.map((_, i) =>
    words[i * STATX_WORDS] ? parseStat(words, i * STATX_WORDS) : undefined
  );
}

/**
 * Counts the pages of a range, not an empty one, in each of some regular files. With `load` it
 * then reads each and counts again. With `maps` it asks mincore, not cachestat. For either of
 * those, each range must be the whole of a small file.
 */
export function* countEach(
  paths: string[],
  spans: { start: number; end: number }[],
  { load, maps }: { load: boolean; maps: boolean },
): Task<({ before: number; after: number; dirty: number | null } | undefined)[]> {
  const words = new Uint32Array(paths.length * RECORD.size).fill(UNSET);
  const get = (at: number): number => words[at]! + words[at + 1]! * 2 ** 32;
  function put(at: number, value: number): void {
    words[at] = value;
    words[at + 1] = value / 2 ** 32;
  }
  spans.forEach(({ start, end }, i) => {
    put(i * RECORD.size + RECORD.offset, start);
    put(i * RECORD.size + RECORD.length, end - start);
  });
  const { openFlags, O_NOATIME } = libc().abi;
  // Only an owner may ask for O_NOATIME, and to an owner mincore tells the truth.
  const flags = openFlags | O_NOATIME | linux().O_NOFOLLOW;
  const out = new Uint8Array(words.buffer);
  const ahead = load ? READS_UNDER_WAY : 0;
  yield* call("countEach", joined(paths), out, flags, ahead, ADVICE.willneed, Number(maps));
  return paths.map((_, i) => {
    const before = i * RECORD.size + RECORD.before;
    const after = load ? i * RECORD.size + RECORD.after : before;
    if (words[after + 1] === UNSET) return undefined;
    return { before: get(before), after: get(after), dirty: maps ? null : get(after + 2) };
  });
}
