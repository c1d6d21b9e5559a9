/**
 * A Linux name is any bytes. One that is not UTF-8 is held in a string with each stray byte as a
 * lone surrogate, U+DC80 to U+DCFF, so that it turns back into the same bytes.
 */
import { Buffer, isUtf8 } from "node:buffer";

/** The most bytes that the kernel takes in one path, with its NUL. */
export const PATH_MAX = 4096;

const SURROGATE_BASE = 0xdc00;
const STRAY_BYTE = /([\udc80-\udcff])/u;

/** The string for a name's bytes. */
export function decodePath(bytes: Buffer, start = 0, end: number = bytes.length): string {
  const text = bytes.toString("utf8", start, end);
  if (!text.includes("\ufffd")) return text;
  let path = "";
  for (let at = start; at < end;) {
    const size = [1, 2, 3, 4].find((n) => at + n <= end && isUtf8(bytes.subarray(at, at + n)));
    if (size === undefined) {
      path += String.fromCharCode(SURROGATE_BASE + bytes[at]!);
      at++;
    } else {
      path += bytes.toString("utf8", at, at + size);
      at += size;
    }
  }
  return path;
}

/** The bytes that a string stands for. */
export function encodePath(path: string): Buffer {
  if (path.isWellFormed()) return Buffer.from(path);
  // The pattern has a group, so every second part is a stray byte.
  const parts = path.split(STRAY_BYTE);
  return Buffer.concat(
    parts.map((part, i) =>
      i % 2 ? Buffer.of(part.charCodeAt(0) - SURROGATE_BASE) : Buffer.from(part)
    ),
  );
}

const encoder = new TextEncoder();
const reused = new Uint8Array(PATH_MAX);

/** A path as a C string. To spare a walk the allocations, it is valid only until the next call. */
export function cPath(path: string): Uint8Array {
  if (path.length * 3 >= PATH_MAX || !path.isWellFormed()) return encodePath(`${path}\0`);
  const { written } = encoder.encodeInto(path, reused);
  reused[written] = 0;
  return reused;
}

/** A path in the form that `node:fs` needs. */
export function fsPath(path: string): string | Buffer {
  return path.isWellFormed() ? path : encodePath(path);
}
