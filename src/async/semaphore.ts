/** Limits how many things go on at once. Permits are given out in the order of asking. */
export class Semaphore {
  #permits: number;
  readonly #waiting: (() => void)[] = [];

  constructor(permits: number) {
    this.#permits = permits;
  }

  /** Takes a permit. Returns a promise only if that has to be waited for. */
  acquire(): Promise<void> | undefined {
    if (this.#permits === 0) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#permits--;
    return undefined;
  }

  /** Gives a permit back. */
  release(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#permits++;
  }
}
