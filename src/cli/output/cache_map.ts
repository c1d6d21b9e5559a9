/** A small picture of which parts of a file are cached. */
import { closePagedFile, openOrBorrow, type PagedFile } from "../../core/file.ts";
import { countPages } from "../../core/pages/measure.ts";
import { alignDown, clip, pagesIn } from "../../core/span.ts";
import type { ByteRange } from "../../input/arguments.ts";
import { pageSize } from "../../sys/cache/pages.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { cachedPagesOf, type ListedFile } from "./listing.ts";

const PARTIAL_SHADES = "░▒▓";

function shade(cached: number | null, pages: number): string {
  if (cached === null) return "?";
  if (cached === 0) return "·";
  if (cached === pages) return "█";
  return PARTIAL_SHADES[Math.floor(PARTIAL_SHADES.length * cached / pages)]!;
}

function measureCell(file: PagedFile | undefined, offset: number, pages: number): string {
  if (!file) return shade(null, pages);
  const span = clip({ offset, length: pages * pageSize() }, file.size);
  return shade(ignoreErrors(() => countPages(file, span).cached) ?? null, pages);
}

/** Returns `width` characters, each of which stands for an equal share of the range. */
export function cacheMap(listed: ListedFile, range: ByteRange, width: number): string {
  const span = clip(range, listed.size);
  const pages = pagesIn(span, pageSize());
  if (pages === 0) return "";
  const cached = cachedPagesOf(listed);
  // A restore's figures are of the recorded pages only, and say nothing of the rest.
  const isUniform = pages === listed.pages && (cached === null || cached === 0 || cached === pages);
  if (isUniform) return shade(cached, pages).repeat(width);

  // The file may have gone since it was measured.
  const file = ignoreErrors(() => openOrBorrow(listed.openPath ?? listed.path, true));
  const start = alignDown(span.start, pageSize());
  let map = "";
  for (let cell = 0; cell < width; cell++) {
    const firstPage = Math.floor(cell * pages / width);
    const endPage = Math.floor((cell + 1) * pages / width);
    map += measureCell(file, start + firstPage * pageSize(), Math.max(1, endPage - firstPage));
  }
  if (file) closePagedFile(file);
  return map;
}
