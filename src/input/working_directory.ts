/**
 * A relative path means what it meant at the call, although it is opened later and on another
 * thread. So each call that has one holds the working directory until its work has ended.
 */
import { ignore } from "../async/abort.ts";
import { ignoreErrors, isError } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import { prefixOfHeld, under, workingDirectoryName } from "../sys/files/held_directory.ts";
import { keyOf } from "../sys/files/identity.ts";
import { AT_FDCWD, close, O_PATH, tryOpen, tryOpenCached } from "../sys/files/open.ts";
import { statFd } from "../sys/files/stat.ts";

/** The working directory, as it was at some call. */
export interface WorkingDirectory {
  /** What libc is given in front of a relative path. */
  readonly prefix: string;
  /** Its path at the call, for the runtime's own functions, if that could be had. */
  readonly name?: string;
  /** Lets it go. A second call does nothing. */
  release(): void;
}

/** Stands for whatever the working directory is. It suits the command, which never changes that. */
export const NOT_HELD: WorkingDirectory = { prefix: "", release: ignore };

/** Calls in the same directory share one descriptor. By the directory's mount and identity. */
const held = new Map<string, { readonly fd: number; users: number }>();

function byName(name: string | undefined): WorkingDirectory {
  return name === undefined ? NOT_HELD : { prefix: withSlash(name), name, release: ignore };
}

function withSlash(name: string): string {
  return name.endsWith("/") ? name : `${name}/`;
}

/** It gives EAGAIN rather than wait for a file server, where the kernel can do that. */
function openWorkingDirectory(): number {
  const fd = tryOpenCached(".", O_PATH);
  return isError(fd, "ENOSYS", "EPERM", "EINVAL") ? tryOpen(".", O_PATH) : fd;
}

/** Holds the working directory. Where it cannot be opened at once, its name has to do. */
export function holdWorkingDirectory(): WorkingDirectory {
  if (!ignoreErrors(linux)) {
    // A path on Windows may be absolute in several ways, and is left as it is.
    return process.platform === "win32" ? NOT_HELD : byName(ignoreErrors(() => process.cwd()));
  }
  const name = workingDirectoryName();
  const stat = ignoreErrors(() => statFd(AT_FDCWD, true));
  if (!stat) return byName(name);
  const key = `${stat.mount}:${keyOf(stat)}`;
  const entry = held.get(key) ?? { fd: openWorkingDirectory(), users: 0 };
  if (entry.fd < 0) return byName(name);
  held.set(key, entry);
  entry.users++;

  let isReleased = false;
  function release(): void {
    if (isReleased) return;
    isReleased = true;
    entry.users--;
    if (entry.users > 0) return;
    held.delete(key);
    close(entry.fd);
  }
  return { prefix: prefixOfHeld(entry.fd), name, release };
}

/** Holds it only if a path is relative. */
export function workingDirectoryFor(path: string | undefined): WorkingDirectory {
  return path === undefined || path.startsWith("/") ? NOT_HELD : holdWorkingDirectory();
}

/** Returns a path as the runtime's own functions have to be given it. */
export function byNameUnder({ name }: WorkingDirectory, path: string): string {
  return name === undefined ? path : under(withSlash(name), path);
}

/** Returns a path as the runtime's permissions have to be asked about it. */
export function forPermissionCheck(cwd: WorkingDirectory, path: string): string {
  const hasMoved = cwd.name !== undefined && cwd.name !== workingDirectoryName();
  return hasMoved ? byNameUnder(cwd, path) : path;
}
