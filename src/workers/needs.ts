/** What each operation needs of the thread that runs it. The pool goes by this, and knows no operation. */
import type { Operations, WorkerMessage } from "./operations.ts";

/** What one request needs. */
export interface Needs {
  /** Only requests of one kind line up at a worker, so that a short one never waits behind a long one. */
  readonly kind: string;
  /** Such requests are short and alike, so that several may line up. */
  readonly isShort?: boolean;
  /** It looks up names that may be cold, and so may wait for the device many times. */
  readonly mayWaitForNames?: boolean;
  /** Its result is large, and the main thread needs all of it. */
  readonly hasLargeResult?: boolean;
  /** Each thread that runs it has much code to compile. */
  readonly hasMuchCode?: boolean;
}

const READ: Needs = { kind: "read", isShort: true };

const NEEDS: { [Name in keyof Operations]?: (...args: Parameters<Operations[Name]>) => Needs } = {
  readChunks: () => READ,
  startOrRead: () => READ,
  listDirectories: () => ({ kind: "listing", mayWaitForNames: true, hasLargeResult: true }),
  // A file that a walk has found has its name cached.
  startBatch: ([first]) => ({
    kind: "batch",
    mayWaitForNames: !("kind" in first!),
    hasMuchCode: true,
  }),
};

/** Returns what a call needs. */
export function needsOf([name, ...args]: WorkerMessage): Needs {
  const describe = NEEDS[name] as ((...args: unknown[]) => Needs) | undefined;
  return describe?.(...args) ?? { kind: name };
}
