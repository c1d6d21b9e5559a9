/** `posix_fadvise`, in whichever variant this system has. */
import type { AsyncCFunction } from "../../../runtimes/runtime.ts";
import { ABI, type Abi, type RawCall } from "../ffi/abi.ts";
import { C, hasSymbol, int64, libc, orErrno, unsupported } from "../ffi/libc.ts";
import { type SymbolName, SYMBOLS } from "../ffi/symbols.ts";

type Int64 = number | bigint;
type Fadvise<Result> = (fd: number, offset: Int64, length: Int64, advice: number) => Result;

/** This platform's advice values. */
export const ADVICE: Readonly<
  Record<"normal" | "random" | "sequential" | "willneed" | "dontneed" | "noreuse", number>
> = { normal: 0, random: 1, sequential: 2, willneed: 3, dontneed: 4, noreuse: 5, ...ABI?.advice };

/** A way to make the call: a C function and, for `syscall()`, the arguments in its layout. */
interface Variant {
  readonly symbol: SymbolName;
  readonly words?: Fadvise<Int64[]>;
}

function half(value: Int64, shift: bigint): number {
  return Number(BigInt.asIntN(32, BigInt(value) >> shift));
}

function rawVariant({ symbol, number, layout }: RawCall): Variant {
  return {
    symbol,
    words(fd, offset, length, advice) {
      const offsetLow = half(offset, 0n);
      const offsetHigh = half(offset, 32n);
      const lengthLow = half(length, 0n);
      const lengthHigh = half(length, 32n);
      const all = { fd, advice, offset, offsetLow, offsetHigh, length, lengthLow, lengthHigh };
      return [number, ...layout.map((word) => all[word])];
    },
  };
}

/** Picks the best variant in a row of the table, given which functions libc has. */
export function selectVariant(abi: Abi, has: (name: SymbolName) => boolean): Variant | undefined {
  const wrapper = abi.wrappers.find(({ symbol, unless }) =>
    has(symbol) && !(unless && has(unless))
  );
  return wrapper ?? (abi.raw && has(abi.raw.symbol) ? rawVariant(abi.raw) : undefined);
}

let selected: Variant | undefined;

/** The variant in use. Throws ENOSYS if there is none, and the runtime's error if it refuses. */
export function variant(prompt = true): Variant {
  selected ??= selectVariant(libc(prompt).abi, hasSymbol);
  if (!selected) throw unsupported("libc has no posix_fadvise");
  return selected;
}

function bind(): Fadvise<number> {
  const { symbol, words } = variant();
  if (words) {
    return (...args) => {
      const passed = symbol === "syscall64" ? words(...args).map(int64) : words(...args);
      return Math.abs(orErrno(C[symbol](...passed)));
    };
  }
  // Bound apart from the table, whose lookups would add a few percent to the call.
  const { library } = libc();
  const toInt64 = library.int64;
  const direct = library.bind(symbol, SYMBOLS[symbol]);
  return (fd, offset, length, advice) =>
    direct(fd, toInt64(offset), toInt64(length), advice) as number;
}

let bound: Fadvise<number> | undefined;

/** Returns 0 or the error number. */
export const fadvise: Fadvise<number> = (fd, offset, length, advice) => {
  bound ??= bind();
  return bound(fd, offset, length, advice);
};

let boundAsync: AsyncCFunction | undefined;

/**
 * Makes the call on one of the runtime's own threads, or returns undefined if the runtime cannot.
 * That works because libc's function returns its error, and so `errno` is not needed.
 */
export const fadviseAsync: Fadvise<Promise<number> | undefined> = (fd, offset, length, advice) => {
  const { symbol, words } = variant();
  if (words) return undefined;
  boundAsync ??= libc().library.bindAsync?.(symbol, SYMBOLS[symbol]);
  return boundAsync?.(fd, int64(offset), int64(length), advice).then(Number);
};
