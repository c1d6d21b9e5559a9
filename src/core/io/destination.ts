/** Decides how a destination is written: in place, or as a new file that is renamed over it. */
import { constants } from "node:fs";
import { dirname } from "node:path";
import { attempt, hasCode, SystemFailure } from "../../sys/errno.ts";
import { type Files, LIBC_FILES } from "../../sys/file_system.ts";
import { hasPages, isSame, type Stat } from "../../sys/stat.ts";
import type { Ref } from "../file.ts";
import { locate } from "./resolve_links.ts";

/** How to treat a path. */
export interface Plan {
  /** `"copy"` replaces a file where that can be done, and `"atomic"` fails where it cannot. */
  readonly how: "truncate" | "append" | "copy" | "atomic";
  /** For a new file, before the umask. */
  readonly mode?: number;
  readonly sync?: boolean;
  /** The name for a temporary file. */
  readonly temporary: string;
  /** Fail with EEXIST rather than replace a file. */
  readonly keepsOld?: boolean;
}

/** An open destination. */
export interface Destination {
  readonly fd: number;
  readonly stat: Stat;
  /** Set if it was opened here: the name that it has, or will have. */
  readonly path?: string;
  /** Set if it is a new file that waits for that name. */
  readonly temporary?: string;
  /** The file that it will replace. */
  readonly old?: Stat;
}

/** Throws if a copy would overwrite its own source. */
export function refuseSame(source: Stat | undefined, stat: Stat | undefined): void {
  if (!source || !stat || !hasPages(source.kind) || !isSame(source, stat)) return;
  throw new SystemFailure("EINVAL", "stat", "it is the same file as the source");
}

function opened(files: Files, path: string, flags: number, mode: number): Destination {
  const fd = files.open(path, constants.O_WRONLY | flags, mode);
  try {
    return { fd, stat: files.statFd(fd), path };
  } catch (error) {
    files.close(fd);
    throw error;
  }
}

function beside(files: Files, path: string, plan: Plan, old?: Stat, source?: Stat): Destination {
  if (path === "" || path.endsWith("/")) throw new SystemFailure("ENOENT", "open");
  const temporary = `${dirname(path)}/${plan.temporary}`;
  // It stays private until it is given the rights of the file that it is modelled on.
  const mode = old || source?.kind === "file" ? 0o600 : plan.mode ?? 0o666;
  try {
    const created = opened(files, temporary, constants.O_CREAT | constants.O_EXCL, mode);
    return { ...created, path, temporary, old };
  } catch (error) {
    if (!old || !hasCode(error, "EACCES")) throw error;
    throw new SystemFailure("EACCES", "open", "replacing it needs permission to write its folder");
  }
}

/** Opens a destination. EAGAIN means that a FIFO has no reader yet, or that a lease is ending. */
export function openDestination(files: Files, to: Ref, plan: Plan, source?: Stat): Destination {
  const replaces = plan.how === "copy" || plan.how === "atomic";
  // To look through the runtime needs permission to read, which a mere writer may lack.
  const looks = typeof to === "string" &&
    (replaces || files === LIBC_FILES || /^\/(dev|proc)\//.test(to));
  const { ref, stat } = looks ? locate(files, to) : { ref: to };
  if (typeof ref === "number") {
    const borrowed = { fd: ref, stat: files.statFd(ref) };
    refuseSame(source, borrowed.stat);
    return borrowed;
  }
  if (plan.keepsOld && stat) throw new SystemFailure("EEXIST", "open");
  refuseSame(source, stat);
  if (replaces && (!stat || stat.kind === "file")) {
    const isMounted = stat && stat.mount !== files.statPath(dirname(ref), true)?.mount;
    if (!isMounted) return beside(files, ref, plan, stat, source);
    const why = "it is a mount point, which cannot be replaced in one step";
    if (plan.how === "atomic") throw new SystemFailure("EBUSY", "rename", why);
  }
  try {
    const flags = plan.how === "append" ? constants.O_APPEND : constants.O_TRUNC;
    // By the name given, so that the kernel's own rules for links in shared folders apply.
    const file = opened(files, to as string, flags | constants.O_CREAT, plan.mode ?? 0o666);
    return { ...file, path: ref };
  } catch (error) {
    const lacksReader = hasCode(error, "ENXIO") && files.statPath(ref, true)?.kind === "pipe";
    throw lacksReader ? new SystemFailure("EAGAIN", "open") : error;
  }
}

/** Removes the temporary file of a destination that is given up, if it has one. */
export function discard(files: Files, { temporary }: Destination): void {
  if (temporary !== undefined) attempt(() => files.unlink(temporary));
}

/** Gives a closed temporary file its name, or removes it if that fails. */
export function publish(files: Files, destination: Destination, keepsOld = false): void {
  const { temporary, path } = destination;
  try {
    if (temporary !== undefined) files.rename(temporary, path!, keepsOld);
  } catch (error) {
    discard(files, destination);
    if (!hasCode(error, "EBUSY")) throw error;
    throw new SystemFailure("EBUSY", "rename", "it is a mount point, which cannot be replaced");
  }
}
