/** Standard error: messages, and below them a progress bar once work has taken a while. */
import { formatShare, formatSize, formatTime } from "./sizes.ts";
import { escapeControls, isTerminal, isWritable, widthOf, wrap, write } from "./terminal.ts";

const FIRST_FRAME_MS = 300;
const FRAME_INTERVAL_MS = 100;
/** The speed is the average over this many frames. */
const SPEED_FRAMES = 30;
const MIN_BAR_WIDTH = 5;
const MAX_BAR_WIDTH = 30;
/** This much is always left for the figures, or the bar's length would change with theirs. */
const FIGURES_WIDTH = 58;
const ERASE_TO_END = "\x1b[K";

/** In bytes. `total` is null while it is not known. */
interface Progress {
  readonly done: number;
  readonly total: number | null;
}

/** Takes the progress of some work. */
export type OnProgress = (progress: Progress) => void;

let isDrawn = false;

/** Takes the bar off the screen. */
export function clearProgressBar(): void {
  if (isDrawn && isWritable(2)) write(2, `\r${ERASE_TO_END}`);
  isDrawn = false;
}

/** Prints a message as one line, which on a terminal is broken between words. */
export function printMessage(message: string): void {
  clearProgressBar();
  write(2, `${wrap(`pagecache: ${escapeControls(message)}`, widthOf(2), 2)}\n`);
}

/** Returns as many of the figures as fit. The least useful are left out first. */
function figuresText({ done, total }: Progress, bytesPerSecond: number, width: number): string {
  const share = total ? formatShare(done, total).padStart(5) : "";
  const amount = `${formatSize(done)} ${total ? `of ${formatSize(total)}` : "so far"}`;
  const speed = `${formatSize(Math.round(bytesPerSecond))}/s`;
  const timeLeft = total && bytesPerSecond > 0
    ? `${formatTime((total - done) / bytesPerSecond)} left`
    : "";
  const forms = [[share, amount, speed, timeLeft], [share || amount, speed, timeLeft], [
    share || amount,
  ]];
  const texts = forms.map((parts) => parts.filter(Boolean).join("  "));
  return texts.find((text) => text.length <= width) ?? "";
}

/** With no total, a block moves along the bar. */
function barText({ done, total }: Progress, frame: number, width: number): string {
  const filled = total ? "█".repeat(width * done / total) : `${"·".repeat(frame % width)}███`;
  return filled.padEnd(width, "·").slice(0, width);
}

function draw(progress: Progress, bytesPerSecond: number, frame: number): void {
  const width = widthOf(2) - 1;
  const figures = figuresText(progress, bytesPerSecond, width);
  const barWidth = Math.min(MAX_BAR_WIDTH, width - FIGURES_WIDTH, width - figures.length - 1);
  const bar = barWidth < MIN_BAR_WIDTH ? "" : `${barText(progress, frame, barWidth)} `;
  isDrawn = true;
  write(2, `\r${bar}${figures}${ERASE_TO_END}`);
}

/** Runs work, and shows its progress if that is wanted and standard error is a terminal. */
export async function withProgressBar<T>(
  isWanted: boolean,
  work: (onProgress?: OnProgress) => Promise<T>,
): Promise<T> {
  if (!isWanted || !isTerminal(2)) return await work();
  const samples = [{ time: performance.now(), done: 0 }];
  let latest: Progress = { done: 0, total: null };
  let frame = 0;

  function nextFrame(): void {
    const sample = { time: performance.now(), done: latest.done };
    samples.push(sample);
    if (samples.length > SPEED_FRAMES) samples.shift();
    frame++;
    if (frame * FRAME_INTERVAL_MS < FIRST_FRAME_MS || !isWritable(2)) return;
    const oldest = samples[0]!;
    draw(latest, 1000 * (sample.done - oldest.done) / (sample.time - oldest.time), frame);
  }

  const timer = setInterval(nextFrame, FRAME_INTERVAL_MS);
  try {
    return await work((progress) => {
      latest = progress;
    });
  } finally {
    clearInterval(timer);
    clearProgressBar();
  }
}
