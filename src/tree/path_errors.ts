import { toPublicError } from "../input/error.ts";

/** Hears of a path that failed. */
export type OnPathError = (error: Error, path: string) => void;

/** Hands the failures of a walk to the caller's `onError`, or else keeps the first for the end. */
export class PathErrors {
  count = 0;
  readonly #verb: string;
  readonly #onError: OnPathError | undefined;
  #first: unknown;

  /** `verb` names the work in each message. */
  constructor(verb: string, onError: OnPathError | undefined) {
    this.#verb = verb;
    this.#onError = onError;
  }

  readonly add: OnPathError = (cause, path) => {
    this.count++;
    const error = toPublicError(cause, this.#verb, { path }) as Error;
    if (this.#onError) this.#onError(error, path);
    else this.#first ??= error;
  };

  /** Throws the first failure, if there was one and no `onError` heard of it. */
  throwFirst(): void {
    if (this.#first) throw this.#first;
  }
}
