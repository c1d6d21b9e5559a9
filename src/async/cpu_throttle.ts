import { sleep } from "./sleep.ts";

/** The share of a core that work in the background may use. */
export const BACKGROUND_CPU_SHARE = 0.03;

const MAX_SLEEP_MS = 3000;

/** Keeps some background work to a share of a core. Time that it does not use is saved up. */
export class CpuThrottle {
  readonly #share: number;
  readonly #maxCreditMs: number;
  #creditMs: number;
  #time = performance.now();

  constructor(share: number, maxCreditMs: number) {
    this.#share = share;
    this.#maxCreditMs = maxCreditMs;
    this.#creditMs = maxCreditMs;
  }

  /** Whether more work may begin now. */
  get hasCredit(): boolean {
    const now = performance.now();
    this.grant((now - this.#time) * this.#share);
    this.#time = now;
    return this.#creditMs > 0;
  }

  /** Adds to the credit, beyond its share. */
  grant(milliseconds: number): void {
    this.#creditMs = Math.min(this.#creditMs + milliseconds, this.#maxCreditMs);
  }

  /** Takes what some work has cost. That may leave a debt. */
  spend(milliseconds: number): void {
    this.#creditMs -= milliseconds;
  }

  /** Sleeps until any debt has been paid, but for at most 3 s. */
  async waitForCredit(): Promise<void> {
    if (!this.hasCredit) await sleep(Math.min(-this.#creditMs / this.#share, MAX_SLEEP_MS));
  }
}
