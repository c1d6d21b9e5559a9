/** Sizes, shares, counts and times, as people read them. */
import { pageSize } from "../../sys/cache/pages.ts";

const PREFIXES = "KMGTPE";

/** Rounds to the nearest tenth of a binary unit. */
export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  let power = 1;
  // From here on it would be rounded to 1024.0.
  while (bytes / 1024 ** power >= 1023.95) power++;
  return `${(bytes / 1024 ** power).toFixed(1)} ${PREFIXES[power - 1]}iB`;
}

/** Formats a size with a unit, unless the user asked for exact numbers with `--bytes`. */
export function formatBytes(bytes: number, options: { bytes?: boolean }): string {
  return options.bytes ? String(bytes) : formatSize(bytes);
}

/** Formats the size of a number of pages, as the user asked for sizes. */
export function formatPages(pages: number, options: { bytes?: boolean }): string {
  return formatBytes(pages * pageSize(), options);
}

/** Only none is `0%`, and only all is `100%`. */
export function formatShare(part: number, whole: number): string {
  if (whole === 0) return "-";
  if (part === 0) return "0%";
  if (part === whole) return "100%";
  const percent = 100 * part / whole;
  return percent < 0.1 ? "<0.1%" : `${Math.min(percent, 99.9).toFixed(1)}%`;
}

/** Such as `20,000`. `toLocaleString` would add the loading of locale data to every run. */
export function formatNumber(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** Such as `1 file` and `20,000 files`. */
export function formatCount(count: number, singular: string, plural = `${singular}s`): string {
  return `${formatNumber(count)} ${count === 1 ? singular : plural}`;
}

/** Such as `0:07` and `1:02:03`. */
export function formatTime(totalSeconds: number): string {
  const twoDigits = (part: number): string => String(part).padStart(2, "0");
  const whole = Math.ceil(totalSeconds);
  const hours = Math.floor(whole / 3600);
  const minutes = Math.floor(whole / 60) % 60;
  const seconds = twoDigits(whole % 60);
  return hours > 0 ? `${hours}:${twoDigits(minutes)}:${seconds}` : `${minutes}:${seconds}`;
}
