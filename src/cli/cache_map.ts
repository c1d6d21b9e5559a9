/** A small picture of which parts of a file are cached. */
import type { ByteRange } from "../arguments.ts";
import { residencySync } from "../cache/residency.ts";
import { clip, outward } from "../cache/span.ts";
import { pageSize } from "../sys/pages.ts";
import type { TreeFile } from "../tree/results.ts";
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
    return Array.from({ length: width }, (_, cell) => {
      const first = Math.floor(cell * pages / width);
      const count = Math.max(1, Math.floor((cell + 1) * pages / width) - first);
      const part = residencySync(path, { offset: start + first * page, length: count * page });
      return shade(part.cached, count);
    }).join("");
  } catch {
    return "?".repeat(width); // It has gone since it was measured.
  }
}
