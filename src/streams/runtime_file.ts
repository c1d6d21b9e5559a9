/** An open file, moved by the runtime's own functions because libc is out of reach. */
import fs from "node:fs";
import { promisify } from "node:util";
import { orAbort, patiently } from "../async/abort.ts";
import { SEEK_MODE } from "../input/descriptor.ts";
import type { DenoFile } from "../input/file_ref.ts";
import { attempt, viaRuntime } from "../sys/errno.ts";
import { fromRuntimeStat, RUNTIME_FILES } from "../sys/file_system.ts";
import { hasPages, type Stat } from "../sys/stat.ts";

/** What both `node:fs` and a `Deno.FsFile` can do. */
export interface PlainFile {
  readonly stat: Stat;
  read(into: Uint8Array, offset: number | null): Promise<number>;
  write(bytes: Uint8Array): Promise<number>;
  seekToEnd(): void;
  sync(): Promise<void>;
}

function ofDescriptor(fd: number): PlainFile {
  const stat = RUNTIME_FILES.statFd(fd);
  const counted = (call: typeof fs.read | typeof fs.write, bytes: Uint8Array, at: number | null) =>
    new Promise<number>((resolve, reject) => {
      const done = (error: unknown, count: number): void => error ? reject(error) : resolve(count);
      (call as typeof fs.read)(fd, bytes, 0, bytes.length, at, done);
    });
  // node:fs cannot seek, so after a seek to the end the writes carry their position.
  let position: number | null = null;
  return {
    stat,
    read: (into, offset) => counted(fs.read, into, offset),
    async write(bytes) {
      const count = await counted(fs.write, bytes, position);
      if (position !== null) position += count;
      return count;
    },
    seekToEnd: () => position = stat.size,
    sync: () => promisify(fs.fsync)(fd),
  };
}

function ofDenoFile(file: DenoFile): PlainFile {
  return {
    // stat needs read permission, which a file that is only written may lack.
    stat: fromRuntimeStat(attempt(() => file.statSync()) ?? { dev: 0, ino: 0, mode: 0, size: 0 }),
    async read(into, offset) {
      if (offset === null) return await file.read(into) ?? 0;
      const position = file.seekSync(0, SEEK_MODE.current);
      try {
        file.seekSync(offset, SEEK_MODE.start);
        return await file.read(into) ?? 0;
      } finally {
        file.seekSync(position, SEEK_MODE.start);
      }
    },
    write: (bytes) => file.write(bytes),
    seekToEnd: () => file.seekSync(0, SEEK_MODE.end),
    sync: () => file.sync(),
  };
}

/** Its calls fail as libc's do, and the signal ends a wait for another process. */
export function plainFile(open: number | DenoFile, signal: AbortSignal | undefined): PlainFile {
  const file = typeof open === "number" ? ofDescriptor(open) : ofDenoFile(open);
  const stopper = hasPages(file.stat.kind) ? undefined : signal;
  const call = (syscall: string, step: () => Promise<number>): Promise<number> =>
    patiently(() => orAbort(viaRuntime(syscall, step), stopper), signal);
  return {
    ...file,
    read: (into, offset) => call("read", () => file.read(into, offset)),
    write: (bytes) => call("write", () => file.write(bytes)),
    sync: () => viaRuntime("fsync", file.sync),
  };
}
