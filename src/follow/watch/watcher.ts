/**
 * Watches the files of calls whose reads and writes cannot be seen, such as `readFile` and `Deno.open`. A
 * wrapper only tells it of each use. The runtime keeps all its own fast paths.
 *
 * It acts only on what it sees, by these rules:
 *
 * 1. A use begins with a call that names a file: an open, a call on the whole file, or the making or
 *    reading of a `Blob`.
 * 2. It ends when the call settles or the program's descriptor is closed. With no descriptor found, it ends
 *    after a moment without new pages. Nothing is watched at rest (`pace.ts`).
 * 3. A page can go only if it was seen missing after the use began, or if the file is new (`known_pages.ts`).
 * 4. The pages of a read can go only if the process has meanwhile fetched that much (`whose_pages.ts`).
 * 5. A database is left alone: a file that is locked, or open for both reading and writing.
 * 6. A file has one record, which the followers and the loading functions share (`file_records.ts`).
 */

import { atExit } from "../../async/at_exit.ts";
import type { PathOrFd } from "../../core/file.ts";
import { ignoreErrors } from "../../sys/errno.ts";
import { under, workingDirectoryName } from "../../sys/files/held_directory.ts";
import { fileClockMs, monotonicMs } from "../../sys/process/clock.ts";
import { nextDescriptor } from "../../sys/process/descriptors.ts";
import { type FollowOptions, isLargeEnough } from "../file_policy.ts";
import { MIN_SCAN_BYTES } from "../scan.ts";
import { lookUp } from "./file_access.ts";
import { MIN_INTERVAL_MS } from "./pace.ts";
import { Registry } from "./registry.ts";
import { Rounds } from "./rounds.ts";
import { SmallNames } from "./small_names.ts";
import type { Use, UseHandle, UseRequest } from "./use.ts";

/** A program that names more large files than this in a short time is listing them, and not reading them. */
const MAX_NAMES_PER_INTERVAL = 32;
/** A name that was not cached is looked up again this soon, as what the program loads until then stays. */
const UNKNOWN_NAME_DELAY_MS = 1;

/** The watchers that have had a use, and have not been stopped. */
const started = /* @__PURE__ */ new Set<Watcher>();

function stopAll(): void {
  for (const watcher of started) watcher.stop();
}

function absoluteOf(target: PathOrFd): PathOrFd {
  if (typeof target === "number" || target.startsWith("/")) return target;
  return under(`${workingDirectoryName() ?? "."}/`, target);
}

/** The watcher of one patch, or of the stand-ins. */
export class Watcher {
  readonly #options: FollowOptions;
  readonly #registry: Registry;
  readonly #rounds: Rounds;
  readonly #smallNames = new SmallNames();
  #names = { count: 0, endTime: 0 };

  constructor(options: FollowOptions) {
    this.#options = options;
    this.#registry = new Registry(options);
    this.#rounds = new Rounds(this.#registry);
  }

  #writesTooLittle({ access, bytes = Infinity }: UseRequest): boolean {
    if (this.#options.policy === "all" || (access !== "replace" && access !== "write")) {
      return false;
    }
    return bytes < MIN_SCAN_BYTES || (access === "replace" && !isLargeEnough(this.#options, bytes));
  }

  #hasTooManyNames(): boolean {
    if (this.#names.count < MAX_NAMES_PER_INTERVAL) return false;
    const now = monotonicMs();
    if (now < this.#names.endTime) return true;
    this.#names = { count: 0, endTime: now + MIN_INTERVAL_MS };
    return false;
  }

  #begin(request: UseRequest): Use | undefined {
    const { target, access, lasts, blocks } = request;
    if (this.#writesTooLittle(request)) return undefined;
    if (access !== "read") this.#smallNames.clear();
    else if (this.#smallNames.has(target)) return undefined;
    if (lasts === "name" && this.#hasTooManyNames()) return undefined;
    const stat = lookUp(target, blocks);
    if (access === "read" && stat !== "unknown") {
      if (stat?.kind !== "file") return undefined;
      if (!isLargeEnough(this.#options, stat.size)) return this.#smallNames.add(target);
    }
    if (lasts === "name") this.#names.count++;
    const use: Use = {
      ...request,
      target: absoluteOf(target),
      beganAtMs: fileClockMs(),
      likelyFd: lasts === "call" ? 0 : nextDescriptor(),
      state: "in call",
      hasSucceeded: false,
    };
    if (!this.#registry.add(use, stat)) return undefined;
    this.#rounds.noteUse(
      stat === "unknown" && access === "read" ? UNKNOWN_NAME_DELAY_MS : undefined,
    );
    started.add(this);
    return use;
  }

  /** Ends a use. Returns a promise if its call has to wait until the pages have gone. */
  #end(use: Use): Promise<void> | undefined {
    use.state = "over";
    const file = this.#registry.update(use);
    if (!file) {
      this.#rounds.restIfIdle();
      return undefined;
    }
    if (use.lasts === "call" && file.mayHoldScan) {
      if (!use.blocks) return this.#rounds.settle(file);
      this.#rounds.runNow((other) => other === file);
    } else if (use.lasts === "open" && file.mayHoldScan) {
      // The program may unmount the file system, or count on the room that a deleted file frees.
      if (file.uses.isEmpty) file.recallJob();
      this.#rounds.runSoon();
    } else if (file.uses.isEmpty && !file.mayHoldScan && !file.policy.awaitsReturn) {
      this.#registry.remove(file, use.blocks);
      this.#rounds.restIfIdle();
    }
    return undefined;
  }

  #endCall(use: Use, hasSucceeded: boolean): Promise<void> | undefined {
    use.hasSucceeded = hasSucceeded;
    if (use.lasts === "call" || !hasSucceeded) return this.#end(use);
    use.state = "lingering";
    this.#registry.update(use);
    return undefined;
  }

  /** Begins a use just before its call is made, unless the file is of no concern. It never throws. */
  begin(request: UseRequest): UseHandle | undefined {
    const use = ignoreErrors(() => this.#begin(request));
    return use && {
      endCall: (hasSucceeded) => {
        const waiting = ignoreErrors(() => this.#endCall(use, hasSucceeded));
        // Inside a listener for the end of the process, this stops the watcher at once.
        atExit(stopAll);
        return waiting;
      },
      close: () => {
        if (use.state === "lingering") ignoreErrors(() => this.#end(use));
      },
    };
  }

  /** Gives the watcher a turn if one is overdue. It may wait for the disk if the caller `blocks`. */
  step(blocks: boolean): void {
    this.#rounds.step(blocks);
  }

  /** Drops what is left of all scans, on this thread, and forgets the files. */
  stop(): void {
    if (!started.delete(this)) return;
    this.#rounds.end();
    this.#registry.forgetNames();
  }
}
