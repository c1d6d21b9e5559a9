/** Other processes: starting one, and what `/proc` shows of them. */
import { constants } from "node:os";
import { attempt, check, SystemFailure } from "./errno.ts";
import { namesIn, readLink } from "./directory.ts";
import { addressOf, C, int64, libc, outcome, set64, struct } from "./libc.ts";
import { kernelText } from "./memory.ts";
import { bequeath } from "./open.ts";
import { encodePath } from "./path_bytes.ts";
import { type Stat, tryStat } from "./stat.ts";

/** `POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK` */
const SPAWN_FLAGS = 4 | 8;
const WNOHANG = 1;

/** A `char *[]`, with the strings after the pointers. */
function vector(words: string[]): Uint8Array {
  const texts = words.map((word) => encodePath(`${word}\0`));
  let at = 8 * (words.length + 1);
  const memory = struct(
    8 * Math.ceil(texts.reduce((sum, { length }) => sum + length, at) / 8) + 4096,
  );
  const base = addressOf(memory.bytes);
  texts.forEach((text, i) => {
    set64(memory.words, 2 * i, base + at);
    memory.bytes.set(text, at);
    at += text.length;
  });
  return memory.bytes;
}

/**
 * Starts a program with this process's descriptors and first environment, and gives its id.
 * `node:child_process` would forget which signals are ignored, and mend bytes that are not UTF-8.
 */
export function spawn(words: string[]): number {
  const pid = struct(4);
  const attributes = struct(1024);
  const defaults = struct(128);
  // The runtimes ignore these for their own sake.
  defaults.words[0] = 1 << constants.signals.SIGPIPE - 1 | 1 << constants.signals.SIGXFSZ - 1;
  // And glibc would leave its own two ignored, which are 32 and 33.
  defaults.words.set([defaults.words[0]! | 1 << 31, 1]);
  C.posix_spawnattr_init(attributes.bytes);
  C.posix_spawnattr_setflags(attributes.bytes, SPAWN_FLAGS);
  C.posix_spawnattr_setsigdefault(attributes.bytes, defaults.bytes);
  // Where a runtime has marked what it inherited, only its event descriptors can be told from those.
  for (const name of libc().runtime.marksInherited ? namesIn("/proc/self/fd") : []) {
    if (!attempt(() => readLink(`/proc/self/fd/${name}`))?.startsWith("anon_inode:")) {
      bequeath(Number(name));
    }
  }
  const environment = vector(kernelText("/proc/self/environ").split("\0").slice(0, -1));
  const file = encodePath(`${words[0]}\0`);
  const error = C.posix_spawnp(
    pid.bytes,
    file,
    int64(0),
    attributes.bytes,
    vector(words),
    environment,
  );
  if (error !== 0) throw new SystemFailure(Number(error), "posix_spawn");
  return pid.words[0]!;
}

/** How a program ended: by a signal if that is not 0. */
export interface Ending {
  readonly status: number;
  readonly signal: number;
}

/** Collects a child that has ended. Undefined while it runs. */
export function reap(pid: number): Ending | undefined {
  const { words, bytes } = struct(4);
  if (check(outcome(C.waitpid(pid, bytes, WNOHANG)), "waitpid") === 0) return undefined;
  return { status: words[0]! >> 8 & 0xff, signal: words[0]! & 0x7f };
}

/** Sends a signal. */
export function kill(pid: number, signal: number): void {
  C.kill(pid, signal);
}

/** The first fields of a process's `stat`. Undefined if it has gone. */
export function describeProcess(
  pid: number | "self",
): { isZombie: boolean; parent: number; isForeground: boolean } | undefined {
  const text = kernelText(`/proc/${pid}/stat`);
  const [state, parent, group, , , terminalGroup] = text.slice(text.lastIndexOf(")") + 2).split(
    " ",
  );
  if (text) {
    return {
      isZombie: state === "Z",
      parent: Number(parent),
      isForeground: group === terminalGroup,
    };
  }
}

/** The ids of all processes. */
export function processIds(): number[] {
  return attempt(() => namesIn("/proc"))?.map(Number).filter(Boolean) ?? [];
}

/** The regular files and block devices that a process has open. Throws if it is not ours to see. */
export function openFiles(pid: number): { fd: number; stat: Stat }[] {
  return namesIn(`/proc/${pid}/fd`).flatMap((name) => {
    const stat = tryStat(`/proc/${pid}/fd/${name}`, true);
    const hasPages = typeof stat !== "number" &&
      (stat.kind === "file" || stat.kind === "block device");
    return hasPages ? { fd: Number(name), stat } : [];
  });
}
