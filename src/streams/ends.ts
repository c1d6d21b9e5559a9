/** The two ends of a stream, each served by libc or else by the runtime. */
import { descriptorOf } from "../input/descriptor.ts";
import type { Target } from "../input/file_ref.ts";
import { attempt } from "../sys/errno.ts";
import { linux } from "../sys/libc.ts";

/** After some bytes, `"short"` means that more may be long in coming, and `"closed"` that none will. */
export type Flow = "flowing" | "short" | "closed";

/** A file being read. It is opened by the first read. */
export interface Source {
  /** Lends `use` the next bytes, `most` at most. At the end there are none. */
  take(most: number, use: (bytes: Uint8Array, flow: Flow) => void): Promise<void>;
  /** Tidies up, given how many bytes the consumer got. No `take` may be under way. */
  close(used: number): Promise<void>;
  /** The same for a stream that was collected, whose borrowed file must not be touched. */
  forget(): Promise<void>;
}

/** An open file being written. Its calls are made one at a time. */
export interface Sink {
  /** Resolves once the bytes have been copied or written. */
  write(bytes: Uint8Array): Promise<void>;
  /** Writes the rest, closes the file and gives it its name. */
  close(): Promise<void>;
  /** Gives up. A file that was to be replaced stays whole. */
  abandon(): Promise<void>;
}

/** Whatever stands between a file and libc costs only the advice. */
export function reachesLibc(target: Target): boolean {
  return attempt(() => linux() && (target.path ?? descriptorOf(target))) !== undefined;
}
