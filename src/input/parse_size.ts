/** Sizes, as people type them. */

const PREFIXES = "KMGTPE";
/** A whole part, a fraction, a prefix such as `M`, and an ending such as `IB`. */
const SIZE = /^\s*(?=\.?\d)(\d*)(?:\.(\d*))?\s*(?:([KMGTPE])(I|IB|B)?|B)?\s*$/;

/** Returns the bytes that a text stands for. As in coreutils, only `kB`, `MB` and so on are decimal. */
export function parseSize(text: string): bigint | undefined {
  const match = SIZE.exec(text.toUpperCase());
  if (!match) return undefined;
  const [, whole, fraction = "", prefix, ending] = match;
  if (!prefix && Number(fraction) > 0) return undefined;
  const base = ending === "B" ? 1000n : 1024n;
  const power = prefix ? PREFIXES.indexOf(prefix) + 1 : 0;
  const bytes = BigInt(whole + fraction) * base ** BigInt(power) / 10n ** BigInt(fraction.length);
  return bytes < 2n ** 63n ? bytes : undefined;
}
