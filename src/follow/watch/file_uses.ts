/** The uses of one watched file. It finds out when they end, also where no call of the program's shows that. */

import type { ProgramFiles } from "../../sys/locks/program_files.ts";
import { monotonicMs } from "../../sys/process/clock.ts";
import type { FileAccess } from "./file_access.ts";
import { goesOn, MOMENT_MS } from "./pace.ts";
import type { Use } from "./use.ts";

/** The uses whose end is never seen must not pile up. */
const MAX_LINGERING_USES = 64;

/** The uses that have begun, and are not known to have ended. */
export class FileUses {
  readonly #access: FileAccess;
  readonly #uses = new Set<Use>();
  /** When a use last began, or new pages were last seen. */
  #activeTime = monotonicMs();
  /** The search for the program's descriptor in a listing of all of them. */
  #search: "not needed" | "wanted" | "done" = "not needed";
  /** Set if a use has begun since the last check, or new pages have shown that one goes on. */
  hasChangedSinceCheck = false;

  constructor(access: FileAccess) {
    this.#access = access;
  }

  get isEmpty(): boolean {
    return this.#uses.size === 0;
  }

  get hasCalls(): boolean {
    return [...this.#uses].some(({ state }) => state === "in call");
  }

  get quietMs(): number {
    return monotonicMs() - this.#activeTime;
  }

  /** Takes note that a use has begun, or that new pages have been seen. */
  noteActivity(): void {
    this.#activeTime = monotonicMs();
    this.hasChangedSinceCheck = !this.isEmpty;
    if (this.#search === "done") this.#search = "not needed";
  }

  add(use: Use): void {
    this.#uses.add(use);
    this.noteActivity();
    if (typeof use.target === "number") this.#access.setDescriptor(use.target);
  }

  /** Takes in what has become of a use. */
  update(use: Use): void {
    if (use.state === "lingering" && use.lasts === "open") {
      this.#access.guessDescriptor(use.likelyFd);
    }
    if (use.state !== "over") return;
    this.#uses.delete(use);
    if (!this.#access.isOpen) this.#access.setDescriptor(undefined);
  }

  /** Whether the descriptors have to be listed, to learn whether a scan goes on. */
  get wantsListing(): boolean {
    return this.#search === "wanted";
  }

  /** Takes a listing of the descriptors. */
  takeListing(files: ProgramFiles): void {
    this.#access.findDescriptor(files);
    this.#search = "done";
  }

  /**
   * Whether the program may go on with the file. If the descriptor of a use has been closed, that use ends.
   * A listing is worth its cost only if the program `hasPages` in the file.
   */
  check(hasPages: boolean): boolean {
    const access = this.#access;
    this.hasChangedSinceCheck = false;
    const lingering = [...this.#uses].filter(({ state }) => state === "lingering");
    if (access.knowsDescriptor && !access.isOpen) {
      access.setDescriptor(undefined);
      this.#search = "not needed";
      if (lingering.length > 0) this.#uses.delete(lingering.shift()!);
    }
    while (lingering.length > MAX_LINGERING_USES) this.#uses.delete(lingering.shift()!);
    if (lingering.length > 0 && !access.knowsDescriptor) {
      access.guessDescriptor(lingering.at(-1)!.likelyFd);
    }
    const { quietMs } = this;
    const isQuietScan = lingering.length > 0 && hasPages && quietMs >= MOMENT_MS;
    if (isQuietScan && !access.knowsDescriptor && this.#search === "not needed") {
      this.#search = "wanted";
    }
    const descriptor = access.knowsDescriptor ? "open" : this.wantsListing ? "unknown" : "none";
    const calls = this.#uses.size - lingering.length;
    return goesOn({ calls, lingering: lingering.length, descriptor, quietMs });
  }
}
