/** Finds the holes of a sparse file that may be changing. */
import { isError } from "../../sys/errno.ts";
import { seek } from "../../sys/files/open.ts";
import type { Span } from "../span.ts";

/**
 * Returns the next part of a file that has to be read, at or after an offset. What lies before it is
 * a hole. Its end is infinite if no later hole is known. This moves the descriptor's position.
 */
export function findNextData(fd: number, offset: number): Span {
  // The size is taken first. Bytes that are appended after the search must not pass for a hole.
  const sizeBefore = seek(fd, 0, "end");
  const start = seek(fd, offset, "data");
  if (isError(start, "ENXIO")) {
    // There is no more data. But if the file has shrunk meanwhile, what it lost was no hole either.
    const holeEnd = Math.min(sizeBefore, seek(fd, 0, "end"));
    return { start: Math.max(offset, holeEnd), end: Infinity };
  }
  if (start < offset) return { start: offset, end: Infinity };
  const end = seek(fd, start, "hole");
  // The end of the file counts as a hole too, but it is none, and it moves as the file grows.
  return { start, end: end > start && end < sizeBefore ? end : Infinity };
}
