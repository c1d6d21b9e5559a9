/** Runs a program so that, seen from outside, this process behaves as the program does. */
import { constants } from "node:os";
import { onSignals, TERMINATING_SIGNALS } from "../process/signal_listeners.ts";
import { libc } from "../sys/ffi/libc.ts";
import { processInfo } from "../sys/process/processes.ts";
import { kill, resetSignal, stopBySignal } from "../sys/process/signals.ts";
import { type ChildEvent, nextChildEvent, spawn } from "../sys/process/spawn.ts";

const STOP_SIGNALS: readonly NodeJS.Signals[] = ["SIGTSTP", "SIGTTIN", "SIGTTOU"];
/** By default these do not end a process. */
const HARMLESS_SIGNALS: readonly NodeJS.Signals[] = ["SIGCONT", "SIGWINCH", "SIGURG"];
const FORWARDED_SIGNALS: readonly NodeJS.Signals[] = [
  ...TERMINATING_SIGNALS,
  ...STOP_SIGNALS,
  ...HARMLESS_SIGNALS,
  "SIGABRT",
  "SIGIO",
  "SIGPROF",
  "SIGPWR",
  "SIGSTKFLT",
  "SIGVTALRM",
];
/** A terminal, or a shell's job control, sends these to a whole process group. */
const GROUP_SIGNALS: readonly NodeJS.Signals[] = ["SIGINT", "SIGQUIT", "SIGTSTP", "SIGWINCH"];

/** A signal that comes later than this after the program's end was not meant for the program. */
const LATE_SIGNAL_MS = 100;
/** We wait this long before we stop ourselves, so that a SIGCONT which has just come is heard first. */
const STOP_DELAY_MS = 20;
/** A signal listener alone does not keep the process alive, so the program is polled as well. */
const POLL_INTERVAL_MS = 1000;

/** One running program. */
export class WrappedProgram {
  readonly pid: number;
  /** Resolves when the program has ended. */
  readonly ended: Promise<ChildEvent>;
  readonly #onLateSignal: (signal: number) => void;
  readonly #pollTimer: ReturnType<typeof setInterval>;
  #resolveEnded!: (event: ChildEvent) => void;
  #endTime: number | undefined;
  #isStopped = false;
  #hasJustContinued = false;
  /** The stop signal that we got, and that the program has not obeyed yet. */
  #pendingStop: number | undefined;

  /** Starts the program, or throws. `onLateSignal` hears of a fatal signal after it has ended. */
  constructor(argv: string[], onLateSignal: (signal: number) => void) {
    const reserved = libc().runtime.reservedSignals ?? [];
    this.#onLateSignal = onLateSignal;
    this.ended = new Promise((resolve) => {
      this.#resolveEnded = resolve;
    });
    // The listeners come first, so that no signal finds the program without them.
    const names = FORWARDED_SIGNALS.filter((name) => !reserved.includes(name));
    onSignals(names, (name) => this.#onSignal(name));
    process.on("SIGCHLD", () => this.#collectChildEvents());
    this.pid = spawn(argv);
    this.#pollTimer = setInterval(() => this.#collectChildEvents(), POLL_INTERVAL_MS);
  }

  /** Asks the program to end, unless it has. */
  terminate(): void {
    if (this.#endTime === undefined) kill(this.pid, constants.signals.SIGTERM);
  }

  /** Other children are collected too. As process 1 of a container, we are given all orphans. */
  #collectChildEvents(): void {
    for (let event = nextChildEvent(); event; event = nextChildEvent()) {
      if (event.pid !== this.pid) continue;
      if (event.isStopped) {
        this.#isStopped = true;
        this.#stopWithProgram();
      } else {
        this.#onEnd(event);
      }
    }
  }

  #onEnd(event: ChildEvent): void {
    this.#endTime = performance.now();
    clearInterval(this.#pollTimer);
    // With a listener, a write to the terminal from the background would be retried for ever.
    for (const name of STOP_SIGNALS) {
      if (process.listenerCount(name) > 0) resetSignal(constants.signals[name]);
    }
    this.#resolveEnded(event);
  }

  /** The shell waits for us, so we stop when the program has obeyed a stop signal that we got. */
  #stopWithProgram(): void {
    if (this.#pendingStop === undefined || !this.#isStopped) return;
    setTimeout(() => {
      const signal = this.#pendingStop;
      if (signal === undefined || !this.#isStopped || this.#endTime !== undefined) return;
      this.#pendingStop = undefined;
      this.#isStopped = false;
      stopBySignal(signal);
    }, STOP_DELAY_MS);
  }

  /** Returns the process, or as a negative number the group, that a signal has to be passed on to. */
  #recipientOf(name: NodeJS.Signals): number | undefined {
    const self = processInfo("self");
    const isForGroup = name === "SIGCONT" || (GROUP_SIGNALS.includes(name) && self?.isForeground);
    if (!isForGroup) return this.pid;
    const group = processInfo(this.pid)?.processGroup;
    // A program such as `timeout` starts a group of its own, which the terminal does not reach.
    if (group === this.pid) return -group;
    // The terminal has sent Ctrl-C to the program too, and a second one often means "quit now".
    const hasItAlready = group === self?.processGroup && (name === "SIGINT" || name === "SIGQUIT");
    return hasItAlready ? undefined : this.pid;
  }

  #onContinued(): void {
    this.#isStopped = false;
    this.#pendingStop = undefined;
    this.#hasJustContinued = true;
    setTimeout(() => {
      this.#hasJustContinued = false;
    });
  }

  #onSignal(name: NodeJS.Signals): void {
    const signal = constants.signals[name];
    if (this.#endTime !== undefined) {
      const isLate = performance.now() > this.#endTime + LATE_SIGNAL_MS;
      const isFatal = !HARMLESS_SIGNALS.includes(name) && !STOP_SIGNALS.includes(name);
      if (isLate && isFatal) this.#onLateSignal(signal);
      return;
    }
    // Of two signals that come together, a runtime may tell the later one first. Running on is safer.
    // But in a terminal's foreground it is a Ctrl-Z that has followed `fg`.
    const mayBeOutOfOrder = STOP_SIGNALS.includes(name) && this.#hasJustContinued;
    if (mayBeOutOfOrder && !processInfo("self")?.isForeground) return;
    const recipient = this.#recipientOf(name);
    if (recipient !== undefined) kill(recipient, signal);
    if (name === "SIGCONT") this.#onContinued();
    if (STOP_SIGNALS.includes(name)) {
      this.#pendingStop = signal;
      this.#stopWithProgram();
    }
  }
}
