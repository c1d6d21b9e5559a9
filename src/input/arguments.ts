/** Checks on what callers pass, made before any system call. */
import { Buffer } from "node:buffer";
import { cannot, type Subject } from "./error.ts";
import { FOREIGN_RANGE_OPTIONS, type ForeignOption } from "./foreign_options.ts";

/** The largest `off_t`. */
const MAX_OFFSET = 2n ** 63n - 1n;

/** A region of a file, in bytes. */
export interface ByteRange {
  /** Where it starts. The default is 0. */
  offset?: number | bigint;
  /** How long it is. If omitted, it runs to the end of the file. */
  length?: number | bigint;
}

/** How far an operation has come, in bytes. */
export interface Progress {
  /** Bytes dealt with so far. */
  done: number;
  /** Bytes known to need it. Never less than `done`. */
  total: number;
}

/** Returns a value as a message shows it. */
export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (Array.isArray(value)) return "an array";
  return typeof value === "object" && value !== null ? "an object" : String(value);
}

/** Whether a value is an exact integer from 0 to the largest `off_t`. */
export function isOffset(value: unknown): value is number | bigint {
  if (typeof value === "number") return Number.isSafeInteger(value) && value >= 0;
  return typeof value === "bigint" && value >= 0n && value <= MAX_OFFSET;
}

/** Returns the error for a value that should have been an exact integer from `min` to `max`. */
export function integerError(start: string, value: unknown, min: bigint, max: bigint): Error {
  const received = `: received ${show(value)}`;
  if (typeof value !== "number" && typeof value !== "bigint") {
    return new TypeError(`${start} must be a number${received}`);
  }
  let rule = Number.isInteger(value) ? "a safe integer, or a bigint" : "an integer";
  if (value < min) rule = `>= ${min}`;
  if (value > max) rule = `<= ${max}`;
  return new RangeError(`${start} must be ${rule}${received}`);
}

/** What an option may hold, besides undefined. */
type Rule = "offset" | "rate" | keyof typeof TYPES | IntegerRange | Choice | ForeignOption;

interface Choice {
  readonly oneOf: readonly unknown[];
}

interface IntegerRange {
  readonly min: number;
  readonly max: number;
}

const TYPES = {
  array: { description: "an array", accepts: Array.isArray },
  boolean: { description: "a boolean", accepts: (value: unknown) => typeof value === "boolean" },
  encoding: {
    description: "an encoding",
    accepts: (value: unknown) =>
      value === null || value === "buffer" || Buffer.isEncoding(value as string),
  },
  function: { description: "a function", accepts: (value: unknown) => typeof value === "function" },
  signal: {
    description: "an AbortSignal",
    accepts: (value: unknown) => value instanceof AbortSignal,
  },
  globs: {
    description: "an array of strings",
    accepts: (value: unknown) =>
      Array.isArray(value) && value.every((item) => typeof item === "string"),
  },
} as const;

/** The rules for a {@linkcode ByteRange}. */
export const RANGE_RULES = {
  offset: "offset",
  length: "offset",
  ...FOREIGN_RANGE_OPTIONS,
} as const;

const NEEDS_EVENT_LOOP: ForeignOption = {
  instead: "it needs the event loop, so use the function without Sync",
  isHarmless: () => false,
};

/** The rules for what a `Sync` function cannot do. */
export const SYNC_RULES = {
  signal: NEEDS_EVENT_LOOP,
  rate: NEEDS_EVENT_LOOP,
  onProgress: NEEDS_EVENT_LOOP,
} as const;

/** A rate may have a fraction. */
function isRate(value: unknown): boolean {
  const isNumber = typeof value === "number" || typeof value === "bigint";
  return isNumber && value >= 1 && value <= Number.MAX_SAFE_INTEGER;
}

/** Returns the error for an option that breaks its rule. `start` gives the start of the message. */
function checkOption(
  value: unknown,
  rule: Rule,
  options: Readonly<Record<string, unknown>>,
  start: () => string,
): Error | undefined {
  if (rule === "offset") {
    return isOffset(value) ? undefined : integerError(start(), value, 0n, MAX_OFFSET);
  }
  if (rule === "rate") {
    const max = BigInt(Number.MAX_SAFE_INTEGER);
    return isRate(value) ? undefined : integerError(start(), value, 1n, max);
  }
  if (typeof rule === "string") {
    if (TYPES[rule].accepts(value)) return undefined;
    return new TypeError(`${start()} must be ${TYPES[rule].description}: received ${show(value)}`);
  }
  if ("oneOf" in rule) {
    if (rule.oneOf.includes(value)) return undefined;
    const choices = rule.oneOf.map(show).join(", ");
    return new TypeError(`${start()} must be one of ${choices}: received ${show(value)}`);
  }
  if ("instead" in rule) {
    if (rule.isHarmless(value, options)) return undefined;
    return new TypeError(`${start()} is not an option here: ${rule.instead}`);
  }
  if (isOffset(value) && value >= rule.min && value <= rule.max) return undefined;
  return integerError(start(), value, BigInt(rule.min), BigInt(rule.max));
}

/** Throws a `TypeError` or `RangeError` for the first option that breaks its rule. */
export function checkOptions<T extends object>(
  action: string,
  subject: Subject,
  options: T | undefined,
  rules: Readonly<Record<keyof T, Rule>>,
): void {
  if (options === undefined) return;
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    const start = `${cannot(action, subject)} as the options`;
    throw new TypeError(`${start} must be an object: received ${show(options)}`);
  }
  for (const name in rules) {
    const value: unknown = options[name];
    if (value === undefined) continue;
    const start = (): string => `${cannot(action, subject)} as ${name}`;
    const error = checkOption(value, rules[name], options as Record<string, unknown>, start);
    if (error) throw error;
  }
}
