/** `posix_fadvise`, in whichever variant this system has. */
import { ABI, type Abi, type RawCall } from "./abi.ts";
import { C, hasSymbol, int64, libc, outcome, unsupported } from "./libc.ts";
import { type SymbolName, SYMBOLS } from "./symbols.ts";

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
    const isWide = symbol === "syscall64";
    return (...args) =>
      Math.abs(outcome(C[symbol](...words(...args).map((word) => isWide ? int64(word) : word))));
  }
  // Bound apart from the table, whose lookups would add a few percent to the call.
  const { library } = libc();
  const wide = library.int64;
  const direct = library.bind(symbol, SYMBOLS[symbol]);
  return (fd, offset, length, advice) => direct(fd, wide(offset), wide(length), advice) as number;
}

let bound: Fadvise<number> | undefined;

/** Returns 0 or the error number. */
export const fadvise: Fadvise<number> = (fd, offset, length, advice) =>
  (bound ??= bind())(fd, offset, length, advice);
