/** The two ends of a stream, each served by libc or else by the runtime. */
import { descriptorOf } from "../input/descriptor.ts";
import type { Target } from "../input/file_ref.ts";
import { attempt } from "../sys/errno.ts";
import { linux } from "../sys/libc.ts";

/** Bytes that a consumer may keep. */
export type Chunk = Uint8Array<ArrayBuffer>;

/** A file being read. It is opened by the first read. */
export interface Source {
  /** Set if the last `take` met the end, and tidied up. */
  readonly isClosed?: boolean;
  /**
   * Gives the next `size` bytes, or fewer if the rest would have to be waited for, and at the end
   * none. They are in the memory of `into` if that is given, which may have been transferred.
   */
  take(size: number, into?: Chunk): Promise<Chunk>;
  /** Tidies up, given how many bytes the consumer got. No `take` may be under way. */
  close(used: number): Promise<void>;
  /** The same for a stream that was collected, whose borrowed file must not be touched. */
  forget(): Promise<void>;
}

/** An open file being written. Its calls are made one at a time. */
export interface Sink {
  /** Whether the file was opened here, rather than borrowed. */
  readonly isOwn: boolean;
  /** Resolves once the bytes are copied or written. `onError` hears of a failure after that. */
  write(bytes: Uint8Array, onError?: (error: unknown) => void): Promise<void>;
  /** Writes the rest, closes the file and gives it its name. */
  close(): Promise<void>;
  /** Gives up. A file that was to be replaced stays whole. */
  abandon(): Promise<void>;
}

/** Whatever stands between a file and libc costs only the advice. */
export function reachesLibc(target: Target): boolean {
  return attempt(() => linux() && (target.path ?? descriptorOf(target))) !== undefined;
}
