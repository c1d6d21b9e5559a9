/**
 * Options of `node:fs` and Deno that people pass from habit. Each is refused if ignoring it would
 * change the result. Any other extra property is harmless.
 */

/** An option that is not ours. */
export interface Foreign {
  /** What to do instead. */
  readonly instead: string;
  isHarmless(value: unknown, options: Readonly<Record<string, unknown>>): boolean;
}

type Table = Readonly<Record<string, Foreign>>;

function unless(instead: string, ...harmless: unknown[]): Foreign {
  return { instead, isHarmless: (value) => value === null || harmless.includes(value) };
}

const OWN_OPEN = "open the file with node:fs and pass its descriptor";
const FD = unless("pass the descriptor as the file");
const OFFSET: Foreign = {
  instead: "use offset",
  isHarmless: (value, { offset = 0 }) => value === null || value === offset,
};

/** For anything that takes a range. */
export const NOT_RANGE: Table = {
  start: OFFSET,
  end: {
    instead: "use length, which is end - start + 1",
    isHarmless: (value, { length }) => value === null || value === Infinity || length !== undefined,
  },
};

const READ_FLAGS = unless(`use offset and length, or ${OWN_OPEN}`, "r", "rs", "r+", "rs+", 0);

/** For `readUncached`. */
export const NOT_READ: Table = {
  position: OFFSET,
  encoding: unless("chunks are bytes, so pipe them through a TextDecoderStream", "buffer", ""),
  flags: READ_FLAGS,
  flag: READ_FLAGS,
  fd: FD,
};

const WRITE_FLAGS: Foreign = {
  instead: `use append or atomic, or for any other flag ${OWN_OPEN}`,
  isHarmless: (value, { append }) =>
    value === null || (append ? /^a\+?$/ : /^w\+?$/).test(String(value)),
};
const AT = unless(`use append, or ${OWN_OPEN}`, 0);

/** For `writeUncached`. */
export const NOT_WRITE: Table = {
  flags: WRITE_FLAGS,
  flag: WRITE_FLAGS,
  start: AT,
  position: AT,
  offset: AT,
  fd: FD,
  createNew: unless(WRITE_FLAGS.instead, false),
  create: unless(WRITE_FLAGS.instead, true),
  truncate: { ...AT, isHarmless: (value, { append }) => Boolean(value || append) },
};

const KEEP_OLD = `a copy always replaces, so to keep an old file ${OWN_OPEN}`;
const PART = "pipe readUncached, with offset and length, to writeUncached, with append";

/** For `copyUncached`. */
export const NOT_COPY: Table = {
  force: unless(KEEP_OLD, true),
  overwrite: unless(KEEP_OLD, true),
  errorOnExist: unless(KEEP_OLD, false),
  createNew: unless(KEEP_OLD, false),
  flags: unless(KEEP_OLD, "w"),
  flag: unless(KEEP_OLD, "w"),
  filter: unless(KEEP_OLD),
  start: unless(PART, 0),
  end: unless(PART, Infinity),
  append: unless(PART, false),
  // COPYFILE_EXCL is 1, and may be joined with the two flags that ask for shared extents.
  mode: { instead: KEEP_OLD, isHarmless: (value) => ![1, 3, 5, 7].includes(value as number) },
  preserveTimestamps: {
    instead: "use preserve",
    isHarmless: (value, { preserve }) => !value || preserve === true,
  },
};
