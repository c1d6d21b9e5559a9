/** Sizes and shares, as people type and read them. */

const PREFIXES = "KMGTPE";
const SIZE = /^\s*(?=\.?\d)(\d*)(?:\.(\d*))?\s*(?:([KMGTPE])(I|IB|B)?|B)?\s*$/;

/** The bytes that a text stands for, if it is a size. As in coreutils, only `kB` and so on are decimal. */
export function parseSize(text: string): bigint | undefined {
  const [isSize, whole, fraction = "", prefix, suffix] = SIZE.exec(text.toUpperCase()) ?? [];
  if (!isSize || (!prefix && Number(fraction) > 0)) return undefined;
  const unit = (suffix === "B" ? 1000n : 1024n) **
    BigInt(prefix ? PREFIXES.indexOf(prefix) + 1 : 0);
  const bytes = BigInt(whole + fraction) * unit / 10n ** BigInt(fraction.length);
  return bytes < 2n ** 63n ? bytes : undefined;
}

/** To the nearest tenth of a binary unit. */
export function formatSize(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  let power = 1;
  while (bytes / 1024 ** power >= 1023.95) power++;
  return `${(bytes / 1024 ** power).toFixed(1)} ${PREFIXES[power - 1]}iB`;
}

/** Only none is `0%`, and only all is `100%`. */
export function formatShare(part: number, whole: number): string {
  if (whole === 0) return "-";
  if (part === 0 || part === whole) return part === 0 ? "0%" : "100%";
  const percent = 100 * part / whole;
  return percent < 0.1 ? "<0.1%" : `${Math.min(percent, 99.9).toFixed(1)}%`;
}

/** Such as `1 file` and `20,000 files`. */
export function formatCount(count: number, noun: string): string {
  // toLocaleString would add the loading of locale data to every run.
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Such as `0:07` and `1:02:03`. */
export function formatTime(seconds: number): string {
  const whole = Math.ceil(seconds);
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return parts.slice(parts[0] ? 0 : 1).map((part, i) => `${part}`.padStart(i ? 2 : 1, "0")).join(
    ":",
  );
}
