/** Standard error: messages, and below them a progress bar once work has taken a while. */
import { formatShare, formatSize } from "./sizes.ts";
import { harmless, isTerminal, widthOf, write } from "./terminal.ts";

const FIRST_AFTER_MS = 300;
const EVERY_MS = 100;

let isDrawn = false;

/** Takes the bar off the screen. */
function clearBar(): void {
  if (isDrawn) write(2, "\r\x1b[K");
  isDrawn = false;
}

/** Prints a message as one line. */
export function complain(message: string): void {
  clearBar();
  write(2, `pagecache: ${harmless(message)}\n`);
}

function line(done: number, total: number | null, frame: number): string {
  const figures = total
    ? `${formatShare(done, total).padStart(5)}  ${formatSize(done)} of ${formatSize(total)}`
    : `${formatSize(done)} so far`;
  const width = widthOf(2) - 1;
  const cells = Math.max(0, Math.min(30, width - 32));
  const bar = total ? "█".repeat(cells * done / total) : `${"·".repeat(frame % (cells || 1))}███`;
  return `${bar.padEnd(cells, "·").slice(0, cells)} ${figures}`.slice(0, width);
}

/** Runs work that reports its progress in bytes, with a null `total` while that is unknown. */
export async function withBar<T>(
  isWanted: boolean,
  work: (onProgress?: (progress: { done: number; total: number | null }) => void) => Promise<T>,
): Promise<T> {
  if (!isWanted || !isTerminal(2)) return await work();
  let latest = { done: 0, total: null as number | null };
  let frame = 0;
  const timer = setInterval(() => {
    if (++frame * EVERY_MS < FIRST_AFTER_MS) return;
    isDrawn = true;
    write(2, `\r${line(latest.done, latest.total, frame)}\x1b[K`);
  }, EVERY_MS);
  try {
    return await work((progress) => latest = progress);
  } finally {
    clearInterval(timer);
    clearBar();
  }
}
