/** Checks on what callers pass, made before any system call. */
import { Buffer } from "node:buffer";
import { cannot, type Subject } from "./error.ts";
import { type Foreign, NOT_RANGE } from "./foreign_options.ts";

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

/** A value as a message shows it. */
export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (Array.isArray(value)) return "an array";
  return typeof value === "object" && value !== null ? "an object" : String(value);
}

/** Whether a value is an exact integer from 0 to the largest `off_t`. */
export function isOffset(value: unknown): value is number | bigint {
  if (typeof value === "number") return Number.isSafeInteger(value) && value >= 0;
  return typeof value === "bigint" && value >= 0n && value <= 0x7fff_ffff_ffff_ffffn;
}

/** The error for a value that should have been an exact integer from `min` to `max`. */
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

/** What an option may hold, besides undefined. A pair is the limits of an integer. */
type Rule = "offset" | keyof typeof TYPES | readonly [number, number] | Foreign;

const TYPES = {
  boolean: ["a boolean", (value: unknown) => typeof value === "boolean"],
  encoding: [
    "an encoding",
    (value: unknown) => value === null || value === "buffer" || Buffer.isEncoding(value as string),
  ],
  function: ["a function", (value: unknown) => typeof value === "function"],
  signal: ["an AbortSignal", (value: unknown) => value instanceof AbortSignal],
  patterns: [
    "an array of strings",
    (value: unknown) => Array.isArray(value) && value.every((item) => typeof item === "string"),
  ],
} as const;

/** The rules for a {@linkcode ByteRange}. */
export const RANGE = { offset: "offset", length: "offset", ...NOT_RANGE } as const;

/** The rule for a number of bytes a second. */
export const RATE: Rule = [1, Number.MAX_SAFE_INTEGER];

/** Throws a `TypeError` or `RangeError` for the first option that breaks its rule. */
export function checkOptions<T extends object>(
  action: string,
  subject: Subject,
  options: T | undefined,
  rules: Readonly<Record<keyof T, Rule>>,
): void {
  if (options === undefined) return;
  const start = (name: string): string => `${cannot(action, subject)} as ${name}`;
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`${start("the options")} must be an object: received ${show(options)}`);
  }
  for (const name in rules) {
    const value: unknown = options[name];
    if (value === undefined) continue;
    const rule: Rule = rules[name];
    if (rule === "offset") {
      if (!isOffset(value)) throw integerError(start(name), value, 0n, 2n ** 63n - 1n);
    } else if (typeof rule === "object" && "instead" in rule) {
      if (rule.isHarmless(value, options as Record<string, unknown>)) continue;
      throw new TypeError(`${start(name)} is not an option here: ${rule.instead}`);
    } else if (typeof rule === "object") {
      if (isOffset(value) && value >= rule[0] && value <= rule[1]) continue;
      throw integerError(start(name), value, BigInt(rule[0]), BigInt(rule[1]));
    } else if (!TYPES[rule][1](value)) {
      throw new TypeError(`${start(name)} must be ${TYPES[rule][0]}: received ${show(value)}`);
    }
  }
}
