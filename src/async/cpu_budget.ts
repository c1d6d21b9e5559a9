/** Lets some background work use a share of a core. Time that it does not use is saved up. */
export class CpuBudget {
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
}
