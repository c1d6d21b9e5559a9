/** An open file that is read and written by the runtime's own functions, where libc cannot be used. */
import fs from "node:fs";
import { promisify } from "node:util";
import { abortable, type StopSignal } from "../async/abort.ts";
import { retryWhileBusy } from "../async/retry.ts";
import { SEEK_MODE } from "../input/descriptor.ts";
import type { CheckedFile, DenoFile } from "../input/file_ref.ts";
import { byNameUnder, NOT_HELD } from "../input/working_directory.ts";
import { callRuntime, callRuntimeSync, ignoreErrors } from "../sys/errno.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { fromRuntimeStat } from "../sys/files/runtime_file_system.ts";
import type { FileTimes, Stat } from "../sys/files/stat.ts";

/** What both `node:fs` and a `Deno.FsFile` can do. */
export interface RuntimeFile {
  stat(): Stat & FileTimes;
  read(into: Uint8Array, offset: number | null): Promise<number>;
  write(bytes: Uint8Array): Promise<number>;
  seekToEnd(): void;
  sync(): Promise<void>;
}

type Callback = (error: unknown, size: number) => void;

function sizeFrom(call: (callback: Callback) => void): Promise<number> {
  return new Promise((resolve, reject) => {
    call((error, size) => error ? reject(error) : resolve(size));
  });
}

function fromDescriptor(fd: number): RuntimeFile {
  const stat = (): Stat & FileTimes =>
    fromRuntimeStat(callRuntimeSync("fstat", () => fs.fstatSync(fd)));
  // node:fs cannot seek, so after a seek to the end the writes carry their position.
  let position: number | null = null;
  return {
    stat,
    read: (into, offset) => sizeFrom((done) => fs.read(fd, into, 0, into.length, offset, done)),
    async write(bytes) {
      const size = await sizeFrom((done) => fs.write(fd, bytes, 0, bytes.length, position, done));
      if (position !== null) position += size;
      return size;
    },
    seekToEnd() {
      position = stat().size;
    },
    sync: () => promisify(fs.fsync)(fd),
  };
}

function fromDenoFile(file: DenoFile): RuntimeFile {
  return {
    stat() {
      // stat needs read permission, which a file that is only written may lack.
      const unknown = { dev: 0, ino: 0, mode: 0, size: 0 };
      return fromRuntimeStat(ignoreErrors(() => file.statSync()) ?? unknown);
    },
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

/** Returns the path of a file as the runtime has to be given it, if the file is a path. */
export function runtimePathOf({ path, cwd = NOT_HELD }: CheckedFile): string | undefined {
  return path === undefined ? undefined : byNameUnder(cwd, path);
}

/** Wraps an open file. Its calls fail as libc's do, and the signal ends a wait for another process. */
export function toRuntimeFile(open: number | DenoFile, signal?: StopSignal): RuntimeFile {
  const file = typeof open === "number" ? fromDescriptor(open) : fromDenoFile(open);
  // A call on a disk ends by itself, and must have ended before the file is closed.
  const interrupter = hasPages(file.stat().kind) ? undefined : signal;
  const call = (syscall: string, step: () => Promise<number>): Promise<number> =>
    retryWhileBusy(() => abortable(callRuntime(syscall, step), interrupter), signal);
  return {
    ...file,
    read: (into, offset) => call("read", () => file.read(into, offset)),
    write: (bytes) => call("write", () => file.write(bytes)),
    sync: () => callRuntime("fsync", file.sync),
  };
}
