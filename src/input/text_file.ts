/**
 * A path list and a snapshot are bytes, because a file's name may hold bytes that are not UTF-8. They are
 * read as binary strings, which have one character for each byte.
 */
import { Buffer } from "node:buffer";
import { decodePath } from "../sys/files/path_bytes.ts";

/** The byte-order mark of UTF-8, at the start of a binary string. */
export const UTF8_MARK: RegExp = /^\xef\xbb\xbf/;
/** The byte-order marks of UTF-16. */
export const UTF16_MARK: RegExp = /^(\xff\xfe|\xfe\xff)/;
/** How to make a file in UTF-16 readable. */
export const UTF16_ADVICE = "convert it with iconv -f UTF-16 -t UTF-8";

/** Returns some bytes as a binary string. */
export function toBinaryString(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("latin1");
}

/** Returns the path that a binary string stands for. */
export function decodeBinaryString(text: string): string {
  const isAscii = !/[^ -~]/.test(text);
  return isAscii ? text : decodePath(Buffer.from(text, "latin1"));
}
