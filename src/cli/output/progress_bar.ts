/** Standard error: messages, and below them a progress bar once work has taken a while. */
import { patiently } from "../../async/abort.ts";
import { attempt } from "../../sys/errno.ts";
import { isReady } from "../../sys/io.ts";
import { formatShare, formatSize, formatTime } from "./sizes.ts";
import { harmless, isTerminal, widthOf, wrap, write } from "./terminal.ts";

const FIRST_AFTER_MS = 300;
const EVERY_MS = 100;
/** The speed is that of so many frames. */
const RECENT = 30;

let isDrawn = false;

/** Whether a line can be written without waiting. */
export function isWritable(outlet: 1 | 2 = 2): boolean {
  return attempt(() => isReady("write", outlet, 0)) ?? true;
}

/** A write that blocked would keep a signal from being served. */
export function untilWritable(signal: AbortSignal): Promise<unknown> {
  return patiently(() => Promise.resolve(isWritable() || undefined), signal);
}

/** Takes the bar off the screen. */
export function clearBar(): void {
  if (isDrawn && isWritable()) write(2, "\r\x1b[K");
  isDrawn = false;
}

/** Prints a message as one line, which on a terminal is broken between words. */
export function complain(message: string): void {
  clearBar();
  write(2, `${wrap(`pagecache: ${harmless(message)}`, widthOf(2), 2)}\n`);
}

/** What does not fit is left out, the least useful first. */
function line(done: number, total: number | null, speed: number, frame: number): string {
  const width = widthOf(2) - 1;
  const amount = total
    ? `${formatSize(done)} of ${formatSize(total)}`
    : `${formatSize(done)} so far`;
  const pace = `${formatSize(Math.round(speed))}/s`;
  const left = total && speed > 0 ? `${formatTime((total - done) / speed)} left` : "";
  const share = total ? formatShare(done, total).padStart(5) : "";
  const forms = [[share, amount, pace, left], [share || amount, pace, left], [share || amount]];
  const figures = forms.map((parts) => parts.filter(Boolean).join("  "))
    .find((text) => text.length <= width) ?? "";
  // The bar's length does not follow the figures', or it would jump about.
  const cells = Math.max(0, Math.min(30, width - 58, width - figures.length - 1));
  const bar = total ? "█".repeat(cells * done / total) : `${"·".repeat(frame % (cells || 1))}███`;
  return cells < 5 ? figures : `${bar.padEnd(cells, "·").slice(0, cells)} ${figures}`;
}

/** Takes progress in bytes, with a null `total` while that is unknown. */
export type OnProgress = (progress: { done: number; total: number | null }) => void;

/** Runs work that reports its progress. */
export async function withBar<T>(
  isWanted: boolean,
  work: (onProgress?: OnProgress) => Promise<T>,
): Promise<T> {
  if (!isWanted || !isTerminal(2)) return await work();
  let latest = { done: 0, total: null as number | null };
  let frame = 0;
  const samples = [{ time: performance.now(), done: 0 }];
  const timer = setInterval(() => {
    const time = performance.now();
    const { done, total } = latest;
    if (samples.push({ time, done }) > RECENT) samples.shift();
    if (++frame * EVERY_MS < FIRST_AFTER_MS || !isWritable()) return;
    const speed = 1000 * (done - samples[0]!.done) / (time - samples[0]!.time);
    isDrawn = true;
    write(2, `\r${line(done, total, speed, frame)}\x1b[K`);
  }, EVERY_MS);
  try {
    return await work((progress) => latest = progress);
  } finally {
    clearInterval(timer);
    clearBar();
  }
}
