/** The two ends of a stream. Each is served by libc on a worker, or else by the runtime. */
import { descriptorOf } from "../input/descriptor.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { linux } from "../sys/ffi/libc.ts";

/** Bytes that a consumer may keep. */
export type Chunk = Uint8Array<ArrayBuffer>;

/** A file that is being read. The first read opens it. */
export interface Source {
  /** Set if the last `read` met the end, and closed the file. */
  readonly isClosed?: boolean;
  /**
   * Resolves to the next `size` bytes, to fewer if the rest would have to be waited for, and to none
   * at the end. A chunk has its buffer to itself. That may be the buffer of `view`, which has then
   * been transferred.
   */
  read(size: number, view?: Chunk): Promise<Chunk>;
  /** Closes the file, given how many bytes the consumer got. No `read` may be under way. */
  close(consumed: number): Promise<void>;
  /** Does the same for a stream that was collected, whose borrowed file must not be touched. */
  forget(): Promise<void>;
}

/** An open file that is being written. Its methods are called one at a time. */
export interface Sink {
  readonly fd: number;
  /** Resolves once the bytes are copied or written. `onError` hears of a failure after that. */
  write(bytes: Uint8Array, onError?: (error: unknown) => void): Promise<void>;
  /** Resolves once all the chunks are in the file. */
  writeAll(chunks: Uint8Array[]): Promise<void>;
  /** Writes the rest, closes the file and gives it its name. */
  close(): Promise<void>;
  /** Gives up. A file that was to be replaced stays whole. */
  abandon(): Promise<void>;
  /** Does the same for a stream that was collected, whose borrowed file must not be touched. */
  forget(): Promise<void>;
}

/** Whether libc can serve a file. If not, a stream still moves the bytes, and gives no advice. */
export function canUseLibc(file: CheckedFile): boolean {
  try {
    linux();
    if (file.path === undefined) descriptorOf(file);
    return true;
  } catch {
    return false;
  }
}
