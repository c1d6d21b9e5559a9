/**
 * Decides whether the pages of a scan may stay. Nothing here makes a system call.
 *
 * Dropping a scan is a guess that nobody wants its pages again. The history remembers what was scanned,
 * without the data, and so notices when that guess was wrong. These are its rules:
 *
 * 1. Until the program comes back to something that was dropped, a scan leaves nothing.
 * 2. From then on, scans may stay in spare memory. After an hour in which nothing came back, the first
 *    rule holds again.
 * 3. Pages that are used again stay even without spare memory, if that is within an hour, and no more than
 *    the whole memory has been scanned in between. The kernel would have kept those too.
 */

import { setNewest } from "../async/set_newest.ts";
import {
  bytesIn,
  difference,
  overlap,
  type Span,
  splitAtMultiples,
  union,
  WINDOW_BYTES,
} from "../core/span.ts";
import type { Memory } from "../sys/cache/memory.ts";

const HOUR_MS = 3_600_000;
/** What is free beyond this share of the whole memory is spare. */
const RESERVED_SHARE = 1 / 8;
const MAX_WINDOWS = 32_768;
const MAX_FILES = 8192;
/** Among scattered hot pages a window has more spans than this. It then remembers only their hull. */
const MAX_SPANS_PER_WINDOW = 8;

/** What is remembered of one window of a file. */
interface Ghost {
  readonly spans: Span[];
  /** When it was last scanned. */
  readonly time: number;
  readonly wasDropped: boolean;
  /** Set once the third rule has held for it. It would otherwise be read twice after each long pause. */
  readonly isPopular: boolean;
}

/** Of some pages that a scan has passed: those that stay, by the reason. */
export interface Kept {
  readonly usedAgain: Span[];
  readonly inSpareMemory: Span[];
}

/** Whether more memory is free than has to stay so. */
export function hasSpareMemory({ total, free }: Memory): boolean {
  return free > RESERVED_SHARE * total;
}

/** Groups some spans of a file by the key of their window. */
function byWindow(file: string, spans: readonly Span[]): Map<string, Span[]> {
  const parts = spans.flatMap((span) => splitAtMultiples(span, WINDOW_BYTES));
  return Map.groupBy(parts, ({ start }) => `${file}@${Math.floor(start / WINDOW_BYTES)}`);
}

/** The history of one patch. A file is given by a key that no later file has. */
export class ReuseHistory {
  readonly #memoryBytes: number;
  /** The windows that the kernel alone would still have cached, from the one that was scanned longest ago. */
  readonly #recent = new Map<string, Ghost>();
  #recentBytes = 0;
  readonly #older = new Map<string, Ghost>();
  readonly #files = new Map<string, true>();
  /** Scans may stay in spare memory until this time. */
  #sparesUntil: number;

  /** With `sparesFromStart`, the first rule never holds. */
  constructor(memoryBytes: number, sparesFromStart: boolean) {
    this.#memoryBytes = memoryBytes;
    this.#sparesUntil = sparesFromStart ? Infinity : -Infinity;
  }

  /** Whether scans may stay in spare memory at some time. */
  usesSpareMemory(now: number): boolean {
    return now < this.#sparesUntil;
  }

  /** Whether anything is remembered of a file. */
  knows(file: string): boolean {
    return this.#files.has(file);
  }

  #forgetRecent(key: string): void {
    this.#recentBytes -= bytesIn(this.#recent.get(key)?.spans ?? []);
    this.#recent.delete(key);
  }

  /** Returns what is remembered of a window, if that is recent enough for the third rule. */
  #nearGhost(key: string, now: number): Ghost | undefined {
    const recent = this.#recent.get(key);
    const ghost = recent ?? this.#older.get(key);
    const isNear = ghost && now - ghost.time <= HOUR_MS && (recent || ghost.isPopular);
    return isNear ? ghost : undefined;
  }

  /** Returns those of some pages in a window that the third rule keeps. */
  #usedAgain(key: string, spans: Span[], now: number): Span[] {
    const ghost = this.#nearGhost(key, now);
    return ghost ? overlap(spans, ghost.spans) : [];
  }

  #remember(
    key: string,
    added: Span[],
    time: number,
    isDropped: boolean,
    isPopular: boolean,
  ): void {
    const last = this.#nearGhost(key, time);
    const all = union(last?.spans ?? [], added);
    const hull = { start: all[0]!.start, end: all.at(-1)!.end };
    const spans = all.length > MAX_SPANS_PER_WINDOW ? [hull] : all;
    const wasDropped = isDropped || Boolean(last?.wasDropped);
    this.#forgetRecent(key);
    this.#older.delete(key);
    this.#recent.set(key, {
      spans,
      time,
      wasDropped,
      isPopular: isPopular || Boolean(last?.isPopular),
    });
    this.#recentBytes += bytesIn(spans);
    for (const [oldestKey, oldest] of this.#recent) {
      if (this.#recentBytes <= this.#memoryBytes && this.#recent.size <= MAX_WINDOWS) break;
      this.#forgetRecent(oldestKey);
      setNewest(this.#older, oldestKey, oldest, MAX_WINDOWS);
    }
  }

  /** Takes note that the program has read some pages, in a scan or not. */
  noteRead(file: string, read: readonly Span[], now: number): void {
    if (!this.knows(file)) return;
    for (const [key, spans] of byWindow(file, read)) {
      const ghost = this.#recent.get(key) ?? this.#older.get(key);
      const counts = ghost && (ghost.wasDropped || this.usesSpareMemory(now));
      if (!counts || overlap(spans, ghost.spans).length === 0) continue;
      this.#sparesUntil = Math.max(this.#sparesUntil, now + HOUR_MS);
      return;
    }
  }

  /** Takes note of pages that a scan has found cached. They take up memory as any others do. */
  noteCached(file: string, cached: readonly Span[], now: number): void {
    for (const [key, spans] of byWindow(file, cached)) {
      this.#remember(key, spans, now, false, this.#usedAgain(key, spans, now).length > 0);
    }
  }

  /** Takes the pages that a scan has brought into the cache, and returns those that stay. */
  keptOf(
    file: string,
    scanned: readonly Span[],
    direction: "read" | "write",
    now: number,
    measureMemory: () => Memory,
  ): Kept {
    const kept: Kept = { usedAgain: [], inSpareMemory: [] };
    if (scanned.length === 0) return kept;
    if (direction === "read") this.noteRead(file, scanned, now);
    const isSpare = this.usesSpareMemory(now) && hasSpareMemory(measureMemory());
    setNewest(this.#files, file, true, MAX_FILES);
    for (const [key, spans] of byWindow(file, scanned)) {
      const usedAgain = direction === "read" ? this.#usedAgain(key, spans, now) : [];
      const others = difference(spans, usedAgain);
      kept.usedAgain.push(...usedAgain);
      if (isSpare) kept.inSpareMemory.push(...others);
      this.#remember(key, spans, now, !isSpare && others.length > 0, usedAgain.length > 0);
    }
    return kept;
  }
}
