/** Moves bytes with the runtime's own functions, where libc is out of reach. It gives no advice. */
import fs from "node:fs";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import { orAbort } from "../abort.ts";
import { SEEK_MODE } from "../descriptor.ts";
import type { DenoFile } from "../file_ref.ts";
import { hasCode, viaRuntime } from "../sys/errno.ts";
import { hasPages, kindOf } from "../sys/stat.ts";
import type { Channel, Facts } from "./channel.ts";

/** The facts in a runtime's `stat`. */
export function factsOf(stat: ReturnType<DenoFile["statSync"]>): Facts {
  const mode = stat.mode ?? 0;
  const identity = `${stat.dev}:${stat.ino}`;
  const { uid = -1, gid = -1 } = stat as Partial<Facts>;
  return { kind: kindOf(mode), mode, uid, gid, size: stat.size, identity };
}

function caller({ kind }: Facts, signal: AbortSignal): typeof viaRuntime {
  return async (syscall, call) => {
    for (;; await setTimeout(5)) {
      try {
        const result = viaRuntime(syscall, call);
        return await (hasPages(kind) ? result : orAbort(result, signal));
      } catch (error) {
        if (!hasCode(error, "EAGAIN")) throw error;
      }
    }
  };
}

/** A channel on a number from `node:fs`. */
export async function nodeChannel(fd: number, signal: AbortSignal): Promise<Channel> {
  const facts = factsOf(await viaRuntime("fstat", () => promisify(fs.fstat)(fd)));
  const call = caller(facts, signal);
  const counted = (fn: typeof fs.read | typeof fs.write, bytes: Uint8Array, at: number | null) =>
    new Promise<number>((resolve, reject) => {
      const done = (error: unknown, count: number): void => error ? reject(error) : resolve(count);
      (fn as typeof fs.read)(fd, bytes, 0, bytes.length, at, done);
    });
  // node:fs cannot seek, so after a seek to the end the writes carry their position.
  let position: number | null = null;
  return {
    facts,
    read: (into, offset) => call("read", () => counted(fs.read, into, offset)),
    async write(bytes) {
      const count = await call("write", () => counted(fs.write, bytes, position));
      if (position !== null) position += count;
      return [count, 0];
    },
    seek(_offset, whence) {
      if (whence === "end" && facts.kind === "file") position = facts.size;
      return Promise.resolve(null);
    },
    sync: () => call("fsync", () => promisify(fs.fsync)(fd)),
  };
}

/** A channel on a `Deno.FsFile`. */
export function denoChannel(file: DenoFile, signal: AbortSignal): Channel {
  let facts = factsOf({ dev: 0, ino: 0, mode: 0, size: 0 });
  try {
    facts = factsOf(file.statSync());
  } catch {
    // stat needs read permission, which a file that is only written may lack.
  }
  const call = caller(facts, signal);

  async function read(into: Uint8Array, offset: number | null): Promise<number> {
    if (offset === null) return await file.read(into) ?? 0;
    const position = file.seekSync(0, SEEK_MODE.current);
    try {
      file.seekSync(offset, SEEK_MODE.start);
      return await read(into, null);
    } finally {
      file.seekSync(position, SEEK_MODE.start);
    }
  }

  return {
    facts,
    read: (into, offset) => call("read", () => read(into, offset)),
    write: async (bytes) => [await call("write", () => file.write(bytes)), 0],
    async seek(offset, whence) {
      if (whence === "end" && facts.kind !== "pipe") {
        await call("lseek", () => file.seekSync(offset, SEEK_MODE.end));
      }
      return null;
    },
    sync: () => call("fsync", () => file.sync()),
  };
}
