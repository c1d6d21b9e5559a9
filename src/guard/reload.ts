/** Loads the hot pages again that a guarded program has dropped. */

import { totalPages } from "../core/pages/measure.ts";
import { bytesIn, MiB, type Span } from "../core/span.ts";
import type { WorkingDirectory } from "../input/working_directory.ts";
import { freeMemory } from "../sys/cache/memory.ts";
import { isGone } from "../sys/errno.ts";
import { type BatchItem, inBatches, runBatches } from "../tree/run_batches.ts";

/** This much memory has to stay free beyond the pages. */
const MARGIN_BYTES = 4 * MiB;

/** Pages of a file that have been lost. Its `file` asks for only those. */
export interface Loss extends BatchItem {
  readonly pages: readonly Span[];
}

/**
 * Resolves to how many pages have come back, and how many are still missing. Only free memory counts as
 * room. If the kernel has taken the pages, what has come in their place is worth more than they are.
 */
export async function reload(
  losses: Loss[],
  cwd: WorkingDirectory | undefined,
): Promise<{ reloaded: number; missing: number }> {
  const counts = { reloaded: 0, missing: 0 };
  let room = freeMemory().free - MARGIN_BYTES;
  const fitting: Loss[] = [];
  for (const loss of losses) {
    if (bytesIn(loss.pages) > room) {
      counts.missing += totalPages(loss.pages);
      continue;
    }
    room -= bytesIn(loss.pages);
    fitting.push(loss);
  }
  await runBatches(inBatches(fitting), {
    request: { action: "prefetch" },
    cwd,
    onResult(_, { pages, before, reason, counts: { cached } }) {
      counts.reloaded += Math.max(0, (cached ?? 0) - (before ?? 0));
      if (reason === "no-room" || reason === "reclaimed") counts.missing += pages - (cached ?? 0);
    },
    onError({ pages }, error) {
      if (!isGone(error)) counts.missing += totalPages(pages);
    },
  });
  return counts;
}
