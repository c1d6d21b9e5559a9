import type { CFunction, CValue, Library } from "../../runtimes/runtime.ts";
import type { Declaration } from "./symbols.ts";

/** Makes C calls on one thread. */
export interface Caller {
  /** Returns the function's result or, where that is -1, the negated errno. Consumes `args`. */
  call(declaration: Declaration, name: string, args: CValue[]): number;
}

/**
 * errno belongs to a thread, so each thread has a caller of its own.
 *
 * Helper threads run this from its source text: the rules of `Runtime.openLibc` apply.
 */
export function createCaller(libc: Library, errnoLocation: string): Caller {
  const address = libc.bind(errnoLocation, { parameters: [], result: "i64" })();
  const errno = new Int32Array(libc.int32At(address));
  const bound = new Map<string, CFunction>();
  return {
    call(declaration, name, args) {
      let fn = bound.get(name);
      if (!fn) bound.set(name, fn = libc.bind(declaration.symbol ?? name, declaration));
      for (let i = 0; i < args.length; i++) {
        if (declaration.parameters[i] === "i64") args[i] = libc.int64(args[i] as number | bigint);
      }
      const result = fn(...args);
      const error = errno[0]!;
      return Number(result) === -1 ? -error : Number(result);
    },
  };
}
