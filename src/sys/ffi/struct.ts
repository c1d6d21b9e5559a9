/** Memory for C structs. Every system that needs them here is little-endian. */
import { C, int64 } from "./libc.ts";

/** Two views of the same memory. */
export interface Struct {
  /** For reading and writing fields. */
  readonly words: Uint32Array;
  /** For passing to C. */
  readonly bytes: Uint8Array;
}

/** Allocates a struct of `size` bytes, filled with zeros. */
export function struct(size: number): Struct {
  const buffer = new ArrayBuffer(size);
  return { words: new Uint32Array(buffer), bytes: new Uint8Array(buffer) };
}

/** Reads the signed 64-bit field that starts at word `index`. */
export function get64(words: Uint32Array, index: number): number {
  return words[index]! + (words[index + 1]! | 0) * 2 ** 32;
}

/** Writes the 64-bit field that starts at word `index`. */
export function set64(words: Uint32Array, index: number, value: number): void {
  words[index] = value;
  words[index + 1] = Math.floor(value / 2 ** 32);
}

/** Returns the address of some bytes. They must be in a large buffer, which no collector moves. */
export function addressOf(bytes: Uint8Array): number {
  // memset returns its first argument, so this needs nothing from the runtime.
  return Number(C.memset(bytes, 0, int64(0)));
}
