/**
 * Loops over many paths that run beside the calls, on whichever thread makes them. For a tree of
 * small files, sending each call there would cost more than making it.
 */
import type { CFunction, Library } from "../../runtimes/runtime.ts";
import type { SYMBOLS } from "./symbols.ts";

/** The largest file that a loop can read or map. */
export const SMALL_FILE: number = 128 * 1024;

/**
 * Adds the loops to a library, to be bound like C functions. `paths` holds a NUL-ended path for
 * each record in `out`, and the record of a path that fails stays as it was.
 *
 * Helper threads run this from its source text: the rules of `Runtime.openLibc` apply.
 */
export function withLoops(libc: Library, symbols: typeof SYMBOLS, smallFile: number): Library {
  const AT_FDCWD = -100;
  const SYS_CACHESTAT = 451;
  const [PROT_READ, MAP_SHARED] = [1, 1];
  const { int64 } = libc;
  const bound: Record<string, CFunction> = {};
  // Copying to and from these is cheaper than making a view for each call.
  const path = new Uint8Array(4096);
  const [range, answer] = [new Uint32Array(4), new Uint32Array(64)];
  const [rangeBytes, answerBytes] = [new Uint8Array(range.buffer), new Uint8Array(answer.buffer)];

  const loops = {
    bind(name: keyof typeof SYMBOLS): CFunction {
      return bound[name] ??= libc.bind(symbols[name].symbol ?? name, symbols[name]);
    },

    /** Gives the start of the next. One that is too long has no NUL, and the kernel refuses it. */
    takePath(paths: Uint8Array, at: number): number {
      let size = 0;
      do path[size] = paths[at + size]!; while (paths[at + size++] !== 0);
      return at + size;
    },

    /** A record is the first 160 bytes of a `struct statx`. */
    statEach(paths: Uint8Array, out: Uint8Array, number: number, flags: number, mask: number) {
      const statx = loops.bind("statx");
      const words = new Uint32Array(out.buffer, out.byteOffset, out.length / 4);
      const [call, cwd, how, what] = [int64(number), int64(AT_FDCWD), int64(flags), int64(mask)];
      for (let at = 0, next = 0; at < words.length; at += 40) {
        next = loops.takePath(paths, next);
        if (statx(call, cwd, path, how, what, answerBytes) !== 0) continue;
        for (let i = 0; i < 40; i++) words[at + i] = answer[i]!;
      }
      return 0;
    },

    /** Counts the range of the record at `at`, and puts the cached and dirty pages at `to`. */
    cachestat(fd: number, words: Uint32Array, at: number, to: number): boolean {
      for (let i = 0; i < 4; i++) range[i] = words[at + i]!;
      const call = loops.bind("cachestat");
      if (call(int64(SYS_CACHESTAT), int64(fd), rangeBytes, answerBytes, int64(0))) return false;
      for (let i = 0; i < 4; i++) words[to + i] = answer[i]!;
      return true;
    },

    /** The same for a whole small file, without the dirty pages. */
    mincore(fd: number, words: Uint32Array, at: number, to: number): boolean {
      const size = int64(Math.min(words[at + 2]!, smallFile));
      const address = int64(
        loops.bind("mmap")(int64(0), size, PROT_READ, MAP_SHARED, fd, int64(0)),
      );
      if (address < 0) return false;
      answer.fill(0);
      const result = loops.bind("mincore")(address, size, answerBytes);
      loops.bind("munmap")(address, size);
      if (result !== 0) return false;
      words[to] = words[to + 1] = 0;
      for (let i = 0; i < smallFile / 4096; i++) words[to]! += answerBytes[i]! & 1;
      return true;
    },

    /**
     * A record is 64-bit numbers: offset and length, then cached and dirty pages before and after.
     * With `ahead` above 0 each file is read in between, with that many files' reads under way.
     */
    countEach(
      paths: Uint8Array,
      out: Uint8Array,
      flags: number,
      ahead: number,
      willneed: number,
      maps: number,
    ) {
      const measure = maps ? loops.mincore : loops.cachestat;
      const [openat, close] = [loops.bind("openat"), loops.bind("close")];
      const words = new Uint32Array(out.buffer, out.byteOffset, out.length / 4);
      const count = words.length / 12;
      const discard = new Uint8Array(ahead > 0 ? smallFile : 0);
      const fds = new Int32Array(count).fill(-1);
      for (let i = 0, next = 0; i < count + ahead; i++) {
        if (i < count) {
          next = loops.takePath(paths, next);
          const fd = openat(AT_FDCWD, path, flags) as number;
          if (fd >= 0 && measure(fd, words, i * 12, i * 12 + 4) && ahead > 0) {
            loops.bind("posix_fadvise")(fds[i] = fd, int64(0), int64(words[i * 12 + 2]!), willneed);
          } else if (fd >= 0) close(fd);
        }
        const due = i - ahead;
        if (due < 0 || fds[due]! < 0) continue;
        const size = words[due * 12 + 2]!;
        const most = int64(Math.min(size, discard.length));
        if (loops.bind("pread")(fds[due]!, discard, most, int64(0)) === size) {
          measure(fds[due]!, words, due * 12, due * 12 + 8);
        }
        close(fds[due]!);
      }
      return 0;
    },
  };
  return {
    ...libc,
    bind(symbol, signature) {
      const isLoop = symbol === "statEach" || symbol === "countEach";
      return isLoop ? loops[symbol] as CFunction : libc.bind(symbol, signature);
    },
  };
}
