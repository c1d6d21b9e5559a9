/** The runtime's own functions, as the stand-ins need them, and whether someone has replaced those. */

import fs from "node:fs";
import { type Method, unwrap, WRAPPED } from "../follow/wrap.ts";

/** A function of `node:fs`, or of `node:fs/promises` if its name starts with `promises.`. */
export type FunctionName =
  | "createReadStream"
  | "createWriteStream"
  | "open"
  | "openSync"
  | "read"
  | "readFileSync"
  | "readSync"
  | "writeFileSync"
  | "writeSync"
  | `promises.${"open" | "readFile" | "writeFile"}`;

function current(name: FunctionName): Method {
  const [first, second] = name.split(".") as [string, string?];
  return unwrap(second ? Reflect.get(fs.promises, second) : Reflect.get(fs, first)) as Method;
}

/** A mock that is there before we are is bound, has another name, or has properties that count its calls. */
function looksReplaced(name: FunctionName, candidate: Method): boolean {
  const isNamed = candidate?.name?.startsWith(name.replace("promises.", ""));
  return !isNamed || Object.keys(candidate).length > 0 ||
    /^function ?\(\) \{\s*\[native/.test(`${candidate}`);
}

/** Watches one of those functions from the import on. */
export class RuntimeFunction {
  readonly #name: FunctionName;
  readonly #owner: () => object;
  readonly #key: string;
  readonly #first: Method;
  readonly #wasReplaced: boolean;
  #isBeingCalled = false;

  constructor(name: FunctionName) {
    this.#name = name;
    this.#key = name.replace("promises.", "");
    this.#owner = name === this.#key ? () => fs : () => fs.promises;
    this.#first = current(name);
    this.#wasReplaced = looksReplaced(name, this.#first);
  }

  /** Whether it is not the runtime's own, so that a file's name may not mean what it does to the kernel. */
  get isMocked(): boolean {
    const now = Reflect.get(this.#owner(), this.#key);
    return this.#wasReplaced || (now !== this.#first && unwrap(now) !== this.#first);
  }

  /** Calls it as it is now. If that is a wrapper around our own stand-in, the call does not come back. */
  call<Result>(...args: unknown[]): Result {
    if (this.#isBeingCalled) return this.#first.apply(this.#owner(), args) as Result;
    this.#isBeingCalled = true;
    try {
      return current(this.#name).apply(this.#owner(), args) as Result;
    } finally {
      this.#isBeingCalled = false;
    }
  }

  /** The function as it was at the import. */
  get original(): Pick<RuntimeFunction, "call"> {
    return {
      call: <Result>(...args: unknown[]) => this.#first.apply(this.#owner(), args) as Result,
    };
  }

  /** Marks a function as ours, so that it may be put in the place of this one. */
  withStandIn<T extends object>(standIn: T): T {
    return Object.defineProperty(standIn, WRAPPED, { value: this.#first });
  }
}
