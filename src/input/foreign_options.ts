/**
 * Options of `node:fs`, Deno and the manual page that people pass from habit. Each is refused if ignoring it would
 * change the result. Any other extra property is harmless.
 */

/** An option that is not ours. */
export interface ForeignOption {
  /** What to do instead. */
  readonly instead: string;
  isHarmless(value: unknown, options: Readonly<Record<string, unknown>>): boolean;
}

type ForeignOptions = Readonly<Record<string, ForeignOption>>;

/** Describes an option that is refused unless it is null or has one of the `harmless` values. */
function refusedUnless(instead: string, ...harmless: unknown[]): ForeignOption {
  return { instead, isHarmless: (value) => value === null || harmless.includes(value) };
}

const OPEN_IT_YOURSELF = "open the file with node:fs and pass its descriptor";
const FD = refusedUnless("pass the descriptor as the file");
const OFFSET: ForeignOption = {
  instead: "use offset",
  isHarmless: (value, { offset = 0 }) => value === null || value === offset,
};

const LENGTH: ForeignOption = {
  instead: "use length",
  isHarmless: (value, { length }) => value === null || length !== undefined,
};

/** For `prefetch` of one file. */
export const FOREIGN_PREFETCH_OPTIONS: ForeignOptions = {
  budget: refusedUnless('use length, or cacheTree("prefetch", path, { budget })'),
};

/** For anything that takes a range. */
export const FOREIGN_RANGE_OPTIONS: ForeignOptions = {
  start: OFFSET,
  position: OFFSET,
  len: LENGTH,
  size: LENGTH,
  ranges: refusedUnless("use offset and length, as only residency, evict and prefetch take a list"),
  end: {
    instead: "use length, which is end - start + 1",
    isHarmless: (value, { length }) => value === null || value === Infinity || length !== undefined,
  },
};

/** For the bare call, where a `len` of 0 means the same as none. */
export const FOREIGN_ADVICE_OPTIONS: ForeignOptions = {
  len: {
    instead: "use length",
    isHarmless: (value, { length }) => !value || length !== undefined,
  },
};

const READ_FLAGS = refusedUnless(
  `use offset and length, or ${OPEN_IT_YOURSELF}`,
  "r",
  "rs",
  "r+",
  "rs+",
  0,
);

/** For `readUncached`. */
export const FOREIGN_READ_OPTIONS: ForeignOptions = {
  encoding: refusedUnless(
    "chunks are bytes, so pipe them through a TextDecoderStream",
    "buffer",
    "",
  ),
  flags: READ_FLAGS,
  flag: READ_FLAGS,
  fd: FD,
};

const WRITE_FLAGS: ForeignOption = {
  instead: `use append or atomic, or for any other flag ${OPEN_IT_YOURSELF}`,
  isHarmless: (value, { append }) =>
    value === null || (append ? /^a\+?$/ : /^w\+?$/).test(String(value)),
};
const WRITE_POSITION = refusedUnless(`use append, or ${OPEN_IT_YOURSELF}`, 0);

/** For `writeUncached`. */
export const FOREIGN_WRITE_OPTIONS: ForeignOptions = {
  flags: WRITE_FLAGS,
  flag: WRITE_FLAGS,
  start: WRITE_POSITION,
  position: WRITE_POSITION,
  offset: WRITE_POSITION,
  fd: FD,
  createNew: refusedUnless(WRITE_FLAGS.instead, false),
  create: refusedUnless(WRITE_FLAGS.instead, true),
  truncate: { ...WRITE_POSITION, isHarmless: (value, { append }) => Boolean(value || append) },
};

const ALWAYS_REPLACES = `a copy always replaces, so to keep an old file ${OPEN_IT_YOURSELF}`;
const USE_STREAMS = "pipe readUncached, with offset and length, to writeUncached, with append";

/** For `copyUncached`. */
export const FOREIGN_COPY_OPTIONS: ForeignOptions = {
  force: refusedUnless(ALWAYS_REPLACES, true),
  overwrite: refusedUnless(ALWAYS_REPLACES, true),
  errorOnExist: refusedUnless(ALWAYS_REPLACES, false),
  createNew: refusedUnless(ALWAYS_REPLACES, false),
  flags: refusedUnless(ALWAYS_REPLACES, "w"),
  flag: refusedUnless(ALWAYS_REPLACES, "w"),
  filter: refusedUnless(ALWAYS_REPLACES),
  start: refusedUnless(USE_STREAMS, 0),
  end: refusedUnless(USE_STREAMS, Infinity),
  append: refusedUnless(USE_STREAMS, false),
  // COPYFILE_EXCL is 1, and may be joined with the two flags that ask for shared extents.
  mode: {
    instead: ALWAYS_REPLACES,
    isHarmless: (value) => ![1, 3, 5, 7].includes(value as number),
  },
  preserveTimestamps: {
    instead: "use preserve",
    isHarmless: (value, { preserve }) => !value || preserve === true,
  },
};
