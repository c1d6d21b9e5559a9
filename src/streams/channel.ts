/** One end of a stream. libc moves the bytes where it can be reached, and the runtime elsewhere. */
import type { PagedFile } from "../cache/measure.ts";
import type { Whence } from "../sys/open.ts";
import type { Kind } from "../sys/stat.ts";

/** What a stream knows of its file. */
export interface Facts {
  readonly kind: Kind;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly size: number;
  /** Equal for two names of the same data. */
  readonly identity: string;
}

/** An open file. A failure is a `SystemFailure`. */
export interface Channel {
  readonly facts: Facts;
  /** Set if the file has pages and libc can advise on them. */
  readonly paged?: PagedFile;
  /** Reads at `offset`, or at the file's position if that is null. Gives 0 at the end. */
  read(into: Uint8Array, offset: number | null): Promise<number>;
  /** Gives how much was written and, for a paged file, the position after it. */
  write(bytes: Uint8Array): Promise<[count: number, position: number]>;
  /** Gives the new position, or null if that cannot be done or known. Past all data it is Infinity. */
  seek(offset: number, whence: Whence): Promise<number | null>;
  sync(): Promise<void>;
}
