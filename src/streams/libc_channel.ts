/**
 * Moves bytes with libc. Deno's own reads and writes would not do: each duplicates the descriptor
 * and closes the copy, which drops the caller's POSIX locks.
 */
import { orAbort } from "../abort.ts";
import { describe } from "../cache/measure.ts";
import { check, isError } from "../sys/errno.ts";
import { isReady, pread, sync, transfer } from "../sys/io.ts";
import { seek } from "../sys/open.ts";
import { hasPages, identityOf, statFd, storageOf } from "../sys/stat.ts";
import { all, run, type Task } from "../sys/task.ts";
import type { Channel } from "./channel.ts";

/** A channel on a descriptor. The signal ends waits on pipes, sockets and terminals. */
export async function libcChannel(fd: number, signal: AbortSignal): Promise<Channel> {
  const [stat, storage] = await run(all([statFd(fd), storageOf(fd)]));
  const paged = hasPages(stat.kind) ? await run(describe(fd, stat, storage)) : undefined;

  function* ready(direction: "read" | "write"): Task<void> {
    do signal.throwIfAborted(); while (!(yield* isReady(direction, fd)));
  }

  function* retrying(direction: "read" | "write", attempt: () => Task<number>): Task<number> {
    for (;;) {
      const result = yield* attempt();
      if (!isError(result, "EAGAIN", "EINTR")) return check(result, direction);
      yield* ready(direction);
    }
  }

  function* read(into: Uint8Array, offset: number | null): Task<number> {
    if (offset !== null) return yield* retrying("read", () => pread(fd, into, into.length, offset));
    // A read that blocked could not be cancelled. And a FIFO with no writer yet would read as empty.
    if (!paged) yield* ready("read");
    return yield* retrying("read", () => transfer("read", fd, into, !paged));
  }

  function* write(bytes: Uint8Array): Task<[number, number]> {
    let position = 0;
    const count = yield* retrying("write", function* () {
      // The position is asked for, not counted, as O_APPEND moves it.
      const results = yield* all([transfer("write", fd, bytes, !paged), seek(fd, 0, "current")]);
      position = results[1];
      return results[0];
    });
    return [count, position];
  }

  return {
    facts: { ...stat, size: paged?.size ?? 0, identity: identityOf(stat) },
    paged,
    read: (into, offset) => run(read(into, offset)),
    write: (bytes) => paged ? run(write(bytes)) : orAbort(run(write(bytes)), signal),
    async seek(offset, whence) {
      const position = paged ? await run(seek(fd, offset, whence)) : -1;
      // ENXIO: there is no more data, so the hole runs to the end.
      if (whence === "data" && isError(position, "ENXIO")) return Infinity;
      return position < 0 ? null : position;
    },
    async sync() {
      check(await run(sync("fsync", fd)), "fsync");
    },
  };
}
