/**
 * Reads the offset and the size from the arguments of `read`, `write` and their vector forms. The
 * arguments begin with the buffer. A size may be too large, as the call's result says what it moved.
 */

import { Buffer } from "node:buffer";

/** The arguments of one such function. */
export interface TransferForm {
  readonly direction: "read" | "write";
  /** Returns null for the file's position. */
  offsetOf(first: unknown, second: unknown, fourth: unknown): number | null;
  sizeOf(first: unknown, second: unknown, third: unknown): number;
}

interface Options {
  readonly buffer?: unknown;
  readonly length?: unknown;
  readonly position?: unknown;
}

/** What `read` reads when it is given no buffer. */
const DEFAULT_READ_BYTES = 16_384;

function toOffset(position: unknown): number | null {
  if (typeof position === "number") return position >= 0 ? position : null;
  return typeof position === "bigint" && position >= 0n ? Number(position) : null;
}

function optionsOf(first: unknown, second: unknown): Options | undefined {
  const options = ArrayBuffer.isView(first) ? second : first;
  return typeof options === "object" && options !== null ? options : undefined;
}

function byteLengthOf(buffer: unknown): number {
  return ArrayBuffer.isView(buffer) ? buffer.byteLength : 0;
}

function plainForm(direction: "read" | "write"): TransferForm {
  return {
    direction,
    offsetOf(first, second, fourth) {
      if (typeof second === "number" && typeof first !== "string") return toOffset(fourth);
      if (typeof first === "string") return toOffset(second);
      const options = optionsOf(first, second);
      return toOffset(options ? options.position : fourth);
    },
    sizeOf(first, second, third) {
      if (typeof first === "string") return sizeOfData(first, third);
      if (typeof third === "number") return third;
      const { length, buffer } = optionsOf(first, second) ?? {};
      if (typeof length === "number") return length;
      return byteLengthOf(first) || byteLengthOf(buffer) || DEFAULT_READ_BYTES;
    },
  };
}

function vectorForm(direction: "read" | "write"): TransferForm {
  return {
    direction,
    offsetOf: (_first, second) => toOffset(second),
    sizeOf: (first) =>
      Array.isArray(first) ? first.reduce((sum, buffer) => sum + byteLengthOf(buffer), 0) : 0,
  };
}

/** Returns the forms, by the name of the function. */
export function transferForms(): [name: string, form: TransferForm][] {
  return (["read", "write"] as const).flatMap((name) => [
    [name, plainForm(name)],
    [`${name}v`, vectorForm(name)],
  ]);
}

/** Returns the size of some data that is to be written, or Infinity if that is not known, as for a stream. */
export function sizeOfData(data: unknown, options?: unknown): number {
  if (ArrayBuffer.isView(data) || data instanceof ArrayBuffer) return data.byteLength;
  if (typeof data !== "string") return Infinity;
  const encoding = typeof options === "string" ? options : Object(options).encoding;
  return Buffer.byteLength(data, Buffer.isEncoding(encoding) ? encoding : "utf8");
}
