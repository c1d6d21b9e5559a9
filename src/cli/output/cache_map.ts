/** A small picture of which parts of a file are cached. */
import { acquire, release } from "../../core/file.ts";
import { count } from "../../core/pages/measure.ts";
import { clip, outward, pagesIn } from "../../core/span.ts";
import type { ByteRange } from "../../input/arguments.ts";
import { attempt } from "../../sys/errno.ts";
import { pageSize } from "../../sys/pages.ts";
import { cachedOf, type Listed } from "./listing.ts";

function shade(cached: number | null, pages: number): string {
  if (cached === null) return "?";
  if (cached === 0 || cached === pages) return cached === 0 ? "·" : "█";
  return "░▒▓"[Math.floor(3 * cached / pages)]!;
}

/** Each character stands for an equal share of the range. */
export function cacheMap(file: Listed, range: ByteRange, width: number): string {
  const { path, via = path, size } = file;
  const pages = pagesIn(clip(range, size), pageSize());
  // A restore's figures are of the recorded pages only.
  const cached = pages === file.pages ? cachedOf(file) : undefined;
  if (pages === 0) return "";
  if (cached === null || cached === 0 || cached === pages) {
    return shade(cached, pages).repeat(width);
  }
  const page = pageSize();
  const { start } = outward(clip(range, size), page);
  const paged = attempt(() => acquire(via, true)); // It may have gone since it was measured.
  let map = "";
  for (let cell = 0; cell < width; cell++) {
    const first = Math.floor(cell * pages / width);
    const share = Math.max(1, Math.floor((cell + 1) * pages / width) - first);
    const part = { offset: start + first * page, length: share * page };
    map += shade(
      attempt(() => paged && count(paged, clip(part, paged.size)).cached) ?? null,
      share,
    );
  }
  if (paged) release(paged);
  return map;
}
