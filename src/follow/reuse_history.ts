/**
 * Notices when dropping a scan was the wrong guess, as the ghost queue of S3-FIFO does. Nothing here makes
 * a system call.
 *
 * The history remembers which pages were dropped, without their data. A scan that comes back to such pages
 * leaves them cached. Its clock is the number of bytes that have been scanned, and it forgets whatever is
 * older than its capacity. So a loop over more than that is dropped each time.
 *
 * Output that is read back earns its directory a credit, which pays for further output to stay cached.
 */

import {
  bytesIn,
  intersect,
  overlap,
  type Span,
  splitAtMultiples,
  union,
  WINDOW_BYTES,
} from "../core/span.ts";

const MAX_WINDOWS = 32_768;
const MAX_DIRECTORIES = 256;
/** Among scattered hot pages a window has more spans than this. It then remembers only their hull. */
const MAX_SPANS_PER_WINDOW = 8;

/** What is remembered of one window of a file. */
interface Ghost {
  readonly spans: Span[];
  /** The clock when it was last scanned. */
  readonly time: number;
  /** Set for output that has not been read back yet. */
  directory?: string;
}

interface Credit {
  readonly bytes: number;
  /** The clock when it last grew. */
  readonly time: number;
}

/** Sets a key as the newest of a map, and takes out the oldest if the map is then too large. */
export function setNewest<Key, Value>(
  map: Map<Key, Value>,
  key: Key,
  value: Value,
  maxSize: number,
): void {
  map.delete(key);
  map.set(key, value);
  if (map.size > maxSize) map.delete(map.keys().next().value!);
}

/** Groups some spans of a file by the key of their window. */
function byWindow(file: string, spans: readonly Span[]): Map<string, Span[]> {
  const parts = spans.flatMap((span) => splitAtMultiples(span, WINDOW_BYTES));
  return Map.groupBy(parts, ({ start }) => `${file}@${Math.floor(start / WINDOW_BYTES)}`);
}

/** The history of one patch. A file is given by a key that no later file has. */
export class ReuseHistory {
  readonly #capacity: number;
  /** From the oldest. */
  readonly #ghosts = new Map<string, Ghost>();
  readonly #credits = new Map<string, Credit>();
  #clock = 0;

  /** `capacity` is in bytes. */
  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  #unlessOld<Entry extends { readonly time: number }>(entry: Entry | undefined): Entry | undefined {
    return entry && this.#clock - entry.time <= this.#capacity ? entry : undefined;
  }

  #remember(key: string, added: Span[], directory?: string): void {
    const all = union(this.#unlessOld(this.#ghosts.get(key))?.spans ?? [], added);
    const hull = { start: all[0]!.start, end: all.at(-1)!.end };
    const spans = all.length > MAX_SPANS_PER_WINDOW ? [hull] : all;
    setNewest(this.#ghosts, key, { spans, time: this.#clock, directory }, MAX_WINDOWS);
    this.#clock += bytesIn(added);
  }

  /** Returns how many more bytes of output may stay cached in a directory. */
  creditOf(directory: string): number {
    return this.#unlessOld(this.#credits.get(directory))?.bytes ?? 0;
  }

  #earn(directory: string, bytes: number): void {
    let room = this.#capacity;
    for (const other of this.#credits.keys()) room -= this.creditOf(other);
    const credit = { bytes: this.creditOf(directory) + Math.min(bytes, room), time: this.#clock };
    setNewest(this.#credits, directory, credit, MAX_DIRECTORIES);
  }

  /** Takes note that a scan has read a span, whether or not that was cached. */
  noteRead(file: string, span: Span): void {
    for (const [key, [part]] of byWindow(file, [span])) {
      const ghost = this.#unlessOld(this.#ghosts.get(key));
      if (ghost?.directory === undefined || intersect(ghost.spans, part!).length === 0) continue;
      this.#earn(ghost.directory, bytesIn(ghost.spans));
      ghost.directory = undefined;
    }
  }

  /** Takes the pages that a scan has loaded. Returns those that it has come back to, which stay. */
  keptOfLoaded(file: string, loaded: readonly Span[]): Span[] {
    const kept: Span[] = [];
    for (const [key, spans] of byWindow(file, loaded)) {
      const ghost = this.#unlessOld(this.#ghosts.get(key));
      if (ghost) kept.push(...overlap(spans, ghost.spans));
      this.#remember(key, spans, ghost?.directory);
    }
    return kept;
  }

  /** Takes the pages that a scan has written. Returns those that the directory's credit pays for. */
  keptOfWritten(file: string, directory: string, written: readonly Span[]): Span[] {
    const kept: Span[] = [];
    for (const [key, spans] of byWindow(file, written)) {
      const credit = this.#unlessOld(this.#credits.get(directory));
      if (credit && credit.bytes > 0) {
        kept.push(...spans);
        const bytes = Math.max(0, credit.bytes - bytesIn(spans));
        this.#credits.set(directory, { ...credit, bytes });
      }
      this.#remember(key, spans, directory);
    }
    return kept;
  }
}
