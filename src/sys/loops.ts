/**
 * Loops over many paths that run beside the calls, on the helper thread. For a tree of small files,
 * sending each call there would cost more than making it. They are called like C functions.
 */
import type { CValue } from "../../runtimes/runtime.ts";
import type { Caller } from "./caller.ts";
import type { SymbolName, SYMBOLS } from "./symbols.ts";

/**
 * Adds the loops to a caller. `paths` holds a NUL-ended path for each record in `out`, and the
 * record of a path that fails stays as it was.
 *
 * Helper threads run this from its source text: the rules of `Runtime.openLibc` apply.
 */
export function withLoops(caller: Caller, symbols: typeof SYMBOLS): Caller {
  const AT_FDCWD = -100;
  const loops = {
    c(name: SymbolName, ...args: CValue[]): number {
      return caller.call(symbols[name], name, args);
    },

    statEach(paths: Uint8Array, out: Uint8Array, statx: number, flags: number, mask: number) {
      for (let at = 0, path = 0; at < out.length; at += 256, path = paths.indexOf(0, path) + 1) {
        loops.c("statx", statx, AT_FDCWD, paths.subarray(path), flags, mask, out.subarray(at));
      }
    },

    /**
     * A record is a `struct cachestat_range`, then a `struct cachestat` before and one after.
     * With `ahead` above 0 each range is read in between, with that many files' reads under way.
     */
    countEach(paths: Uint8Array, out: Uint8Array, flags: number, ahead: number, willneed: number) {
      const SYS_CACHESTAT = 451;
      const count = out.length / 96;
      const ranges = new BigUint64Array(out.buffer, out.byteOffset, count * 12);
      const discard = new Uint8Array(ahead > 0 ? 128 * 1024 : 0);
      const fds: number[] = [];
      for (let i = 0, path = 0; i < count + ahead; i++, path = paths.indexOf(0, path) + 1) {
        const fd = fds[i] = i < count
          ? loops.c("openat", AT_FDCWD, paths.subarray(path), flags)
          : -1;
        if (fd >= 0) {
          const range = out.subarray(i * 96);
          const isKnown =
            loops.c("cachestat", SYS_CACHESTAT, fd, range, range.subarray(16), 0) === 0;
          if (isKnown && ahead > 0) loops.c("posix_fadvise", fd, 0, ranges[i * 12 + 1]!, willneed);
          else fds[i] = -1, loops.c("close", fd);
        }
        const due = i - ahead;
        if (due < 0 || fds[due]! < 0) continue;
        const [range, size] = [out.subarray(due * 96), Number(ranges[due * 12 + 1])];
        if (loops.c("pread", fds[due]!, discard, Math.min(size, discard.length), 0) === size) {
          loops.c("cachestat", SYS_CACHESTAT, fds[due]!, range, range.subarray(56), 0);
        }
        loops.c("close", fds[due]!);
      }
    },
  };
  return {
    call(declaration, name, args) {
      if (name !== "statEach" && name !== "countEach") return caller.call(declaration, name, args);
      Reflect.apply(loops[name], loops, args);
      return 0;
    },
  };
}
