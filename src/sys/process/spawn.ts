/**
 * Starts a program, and waits for it. `node:child_process` would not do: it forgets which signals
 * are ignored, and it changes bytes that are not UTF-8.
 */
import { Buffer } from "node:buffer";
import { constants } from "node:os";
import { check, errnoOf, ignoreErrors, isError, SystemError } from "../errno.ts";
import { C, int64, libc, orErrno } from "../ffi/libc.ts";
import { addressOf, set64, struct } from "../ffi/struct.ts";
import { readLink } from "../files/directory.ts";
import { clearCloseOnExec, makeBlocking, O_WRONLY, statusFlags } from "../files/open.ts";
import { encodePath } from "../files/path_bytes.ts";
import { initialEnvironment } from "./environment.ts";
import { descriptorsOf } from "./processes.ts";
import { resetSignal } from "./signals.ts";

const POSIX_SPAWN_SETSIGDEF = 4;
const POSIX_SPAWN_SETSIGMASK = 8;
const SIG_SETMASK = 2;
const SIGSET_BYTES = 128;
const WNOHANG = 1;
const WUNTRACED = 2;
const CS_GNU_LIBC_VERSION = 2;
const POINTER_BYTES = 8;
/** A buffer of this size is never moved by a collector, so pointers into it stay valid. */
const UNMOVABLE_BYTES = 4096;
/** The two real-time signals that glibc keeps for itself. */
const GLIBC_SIGNALS = [32, 33];
/** The runtimes ignore these for their own sake. */
const IGNORED_BY_RUNTIMES = [constants.signals.SIGPIPE, constants.signals.SIGXFSZ];

/** Builds a `char *[]`, with the strings after the pointers. */
function stringArray(strings: string[]): Uint8Array {
  const encoded = strings.map((text) => encodePath(`${text}\0`));
  const textBytes = encoded.reduce((sum, { length }) => sum + length, 0);
  let offset = POINTER_BYTES * (strings.length + 1);
  const { words, bytes } = struct(
    UNMOVABLE_BYTES * Math.ceil((offset + textBytes) / UNMOVABLE_BYTES),
  );
  const base = addressOf(bytes);
  for (const [index, text] of encoded.entries()) {
    set64(words, 2 * index, base + offset);
    bytes.set(text, offset);
    offset += text.length;
  }
  return bytes;
}

/** Before 2.24, glibc's child exits with 127 if it is asked to reset glibc's own signals. */
function canResetGlibcSignals(): boolean {
  const text = Buffer.alloc(64);
  C.confstr(CS_GNU_LIBC_VERSION, text, int64(text.length));
  const minor = /^glibc 2\.(\d+)/.exec(text.toString())?.[1];
  return minor === undefined || Number(minor) >= 24;
}

/** The program starts with no signal blocked, and only those ignored that our caller ignored. */
function spawnAttributes(): Uint8Array {
  const signals = [...IGNORED_BY_RUNTIMES];
  // glibc would leave its own ignored.
  if (canResetGlibcSignals()) signals.push(...GLIBC_SIGNALS);
  const sigset = struct(SIGSET_BYTES);
  for (const signal of signals) {
    const bit = signal - 1;
    sigset.words[bit >> 5]! |= 1 << (bit & 31);
  }
  const attributes = struct(1024).bytes;
  C.posix_spawnattr_init(attributes);
  C.posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK);
  C.posix_spawnattr_setsigdefault(attributes, sigset.bytes);
  return attributes;
}

/** Returns what each descriptor of a process leads to, as far as that may be seen. */
function linkTargetsOf(pid: number | "self"): Map<number, string | undefined> {
  const descriptors = ignoreErrors(() => descriptorsOf(pid)) ?? [];
  const targetOf = (fd: number): string | undefined =>
    ignoreErrors(() => readLink(`/proc/${pid}/fd/${fd}`));
  return new Map(descriptors.map((fd) => [fd, targetOf(fd)]));
}

/**
 * Some runtimes mark what they inherited like their own descriptors. Their own are those for events,
 * and the pipes of which they hold both ends. `make` passes on both ends too, but keeps them itself.
 */
function passOnInheritedDescriptors(): void {
  const { marksInheritedCloseOnExec, unblocksStandardError } = libc().runtime;
  if (unblocksStandardError) makeBlocking(2);
  if (!marksInheritedCloseOnExec) return;
  const own = [...linkTargetsOf("self")];
  const parents = [...linkTargetsOf(process.ppid).values()];
  function isRuntimesPipe(target: string): boolean {
    const ends = own.filter(([, other]) => other === target).map(([fd]) =>
      statusFlags(fd) & O_WRONLY
    );
    return target.startsWith("pipe:") && new Set(ends).size === 2 && !parents.includes(target);
  }
  for (const [fd, target = ""] of own) {
    const isRuntimes = target.startsWith("anon_inode:") || (fd > 2 && isRuntimesPipe(target));
    if (!isRuntimes) clearCloseOnExec(fd);
  }
}

/** Returns the process id, or the negated errno. */
function posixSpawn(argv: string[], variables: string[]): number {
  const pid = struct(4);
  const file = encodePath(`${argv[0]}\0`);
  const attributes = spawnAttributes();
  const environment = stringArray(variables);
  const args = stringArray(argv);
  const error = C.posix_spawnp(pid.bytes, file, int64(0), attributes, args, environment);
  return error === 0 ? pid.words[0]! : -Number(error);
}

/** As with execvp, a script that has no "#!" line is left to the shell. `start` gives a negated errno if it fails. */
function startOrLeaveToShell(argv: string[], start: (argv: string[]) => number): number {
  passOnInheritedDescriptors();
  const result = start(argv);
  return result === -errnoOf("ENOEXEC")
    ? start(["/bin/sh", "-c", 'exec "$@"', "sh", ...argv])
    : result;
}

/** Starts a program with this process's descriptors, and returns its id. */
export function spawn(argv: string[], environment: string[] = initialEnvironment()): number {
  return check(startOrLeaveToShell(argv, (words) => posixSpawn(words, environment)), "posix_spawn");
}

/** Makes this process a program, which starts as it would from `spawn`. It returns only to give the error. */
export function become(argv: string[]): SystemError {
  const environment = stringArray(initialEnvironment());
  IGNORED_BY_RUNTIMES.forEach(resetSignal);
  C.sigprocmask(SIG_SETMASK, struct(SIGSET_BYTES).bytes, int64(0));
  const result = startOrLeaveToShell(
    argv,
    (words) => orErrno(C.execvpe(encodePath(`${words[0]}\0`), stringArray(words), environment)),
  );
  return new SystemError(-result, "execve");
}

/** Makes a descriptor lead where another does. */
export function redirect(fd: number, to: number): void {
  C.dup2(to, fd);
}

/** Waits for a child to end. */
export function waitFor(pid: number): void {
  while (isError(orErrno(C.waitpid(pid, struct(4).bytes, 0)), "EINTR"));
}

/** A child that has ended or stopped. */
export interface ChildEvent {
  readonly pid: number;
  readonly isStopped: boolean;
  /** Its exit status, if it has exited. */
  readonly status: number;
  /** The signal that ended or stopped it, or 0. */
  readonly signal: number;
}

/** Collects the next event of any child, without waiting. Returns undefined if there is none. */
export function nextChildEvent(): ChildEvent | undefined {
  const { words, bytes } = struct(4);
  const pid = orErrno(C.waitpid(-1, bytes, WNOHANG | WUNTRACED));
  if (pid <= 0) return undefined;
  const low = words[0]! & 0x7f;
  const high = words[0]! >> 8 & 0xff;
  if (low === 0x7f) return { pid, isStopped: true, status: 0, signal: high };
  return { pid, isStopped: false, status: high, signal: low };
}
