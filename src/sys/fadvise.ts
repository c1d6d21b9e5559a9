/** `posix_fadvise`, in whichever variant this system has. */
import type { CValue } from "../../runtimes/runtime.ts";
import { ABI, type Abi, type RawCall } from "./abi.ts";
import { SystemFailure } from "./errno.ts";
import { callNow, hasSymbol, libc, unsupported } from "./libc.ts";
import { type SymbolName, SYMBOLS } from "./symbols.ts";
import { call, type Task } from "./task.ts";

type Int64 = number | bigint;
type Fadvise<Result> = (fd: number, offset: Int64, length: Int64, advice: number) => Result;

/** This platform's advice values. */
export const ADVICE: Readonly<
  Record<"normal" | "random" | "sequential" | "willneed" | "dontneed" | "noreuse", number>
> = { normal: 0, random: 1, sequential: 2, willneed: 3, dontneed: 4, noreuse: 5, ...ABI?.advice };

/** A way to make the call: a C function and, for `syscall()`, the arguments in its layout. */
interface Variant {
  readonly symbol: SymbolName;
  readonly words?: Fadvise<CValue[]>;
}

function half(value: Int64, shift: bigint): number {
  return Number(BigInt.asIntN(32, BigInt(value) >> shift));
}

function rawVariant({ symbol, number, layout }: RawCall): Variant {
  return {
    symbol,
    words(fd, offset, length, advice) {
      const [offsetLow, offsetHigh] = [half(offset, 0n), half(offset, 32n)];
      const [lengthLow, lengthHigh] = [half(length, 0n), half(length, 32n)];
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

// libc's function returns the error number, while syscall() gives it negated: hence Math.abs.
function bind(): Fadvise<number> {
  const { symbol, words } = variant();
  if (words) return (...args) => Math.abs(callNow(symbol, ...words(...args)));
  // Bound directly, since the general route would cost more than the call itself.
  const { library } = libc();
  const { int64 } = library;
  const direct = library.bind(symbol, SYMBOLS[symbol]);
  return (fd, offset, length, advice) => direct(fd, int64(offset), int64(length), advice) as number;
}

let bound: Fadvise<number> | undefined;

/** Makes the call on this thread. Returns 0 or the error number. */
export const fadviseNow: Fadvise<number> = (fd, offset, length, advice) =>
  (bound ??= bind())(fd, offset, length, advice);

/** The call as a task. Gives 0 or the error number. */
export function* tryFadvise(...args: Parameters<Fadvise<void>>): Task<number> {
  const { symbol, words } = variant();
  return Math.abs(yield* call(symbol, ...(words?.(...args) ?? args)));
}

/** The call as a task that throws if it fails. */
export function* fadviseTask(...args: Parameters<Fadvise<void>>): Task<void> {
  const error = yield* tryFadvise(...args);
  if (error !== 0) throw new SystemFailure(error, "posix_fadvise");
}
