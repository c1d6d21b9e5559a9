/** A small picture of which parts of a file are cached. */
import type { ByteRange } from "../arguments.ts";
import { count, inspect } from "../cache/measure.ts";
import { clip, outward } from "../cache/span.ts";
import { pageSize } from "../sys/pages.ts";
import type { TreeFile } from "../tree/results.ts";
import { withFileSync } from "../with_file.ts";
import { cachedOf } from "./listing.ts";

function shade(cached: number | null, pages: number): string {
  if (cached === null) return "?";
  if (cached === 0 || cached === pages) return cached === 0 ? "·" : "█";
  return "░▒▓"[Math.floor(3 * cached / pages)]!;
}

/** Each character stands for an equal share of the range. */
export function cacheMap(file: TreeFile, range: ByteRange, width: number): string {
  const { path, pages, size } = file;
  const cached = cachedOf(file);
  if (pages === 0) return "";
  if (!cached || cached === pages) return shade(cached, pages).repeat(width);
  const page = pageSize();
  const { start } = outward(clip(range, size), page);
  try {
    return withFileSync("measure", { path }, function* (fd) {
      const paged = yield* inspect(fd);
      let map = "";
      for (let cell = 0; cell < width; cell++) {
        const first = Math.floor(cell * pages / width);
        const share = Math.max(1, Math.floor((cell + 1) * pages / width) - first);
        const part = clip({ offset: start + first * page, length: share * page }, paged.size);
        map += shade((yield* count(paged, part)).cached, share);
      }
      return map;
    });
  } catch {
    return "?".repeat(width); // It has gone since it was measured.
  }
}
