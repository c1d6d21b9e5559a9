/** Applies the runtime's permissions to the files of a stream, as libc would not. */
import { dirname } from "node:path";
import type { Access } from "../../runtimes/runtime.ts";
import type { PathOrFd } from "../core/file.ts";
import { type DestinationOptions, replacesByRename } from "../core/replace/destination.ts";
import { type Resolved, resolveLinks } from "../core/replace/resolve_links.ts";
import { requirePermission, toPathOrFd } from "../input/access.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { forPermissionCheck, NOT_HELD } from "../input/working_directory.ts";
import { libc } from "../sys/ffi/libc.ts";
import { LIBC_FILE_SYSTEM } from "../sys/files/file_system.ts";
import { runOnWorker } from "../workers/pool.ts";

/** Returns the path or descriptor of a file whose bytes may be read or written, or throws. */
export function permittedFile(file: CheckedFile, access: Access): PathOrFd {
  const refusal = file.path !== undefined && libc().runtime.deviceRefusal?.(file.path);
  if (refusal) throw refusal;
  return toPathOrFd(file, access);
}

/** Returns the path whose links have to be followed before a file may be replaced, if there is one. */
function pathToResolve(file: CheckedFile, options: DestinationOptions): string | undefined {
  if (file.path === undefined || !replacesByRename(options)) return undefined;
  const mayWriteAnywhere = !libc().runtime.pathCheck?.("write", "/");
  return mayWriteAnywhere ? undefined : forPermissionCheck(file.cwd ?? NOT_HELD, file.path);
}

/** Replacing a file writes to the directory that its links lead to. */
function requireMayReplace({ target, stat }: Resolved, options: DestinationOptions): void {
  if (!replacesByRename(options) || typeof target === "number" || (stat && stat.kind !== "file")) {
    return;
  }
  requirePermission("write", target);
  requirePermission("write", `${dirname(target)}/${options.temporaryName}`);
}

/** Returns the path or descriptor of a destination, or throws. */
export async function permittedDestination(
  file: CheckedFile,
  options: DestinationOptions,
): Promise<PathOrFd> {
  const pathOrFd = permittedFile(file, "write");
  const path = pathToResolve(file, options);
  if (path !== undefined) requireMayReplace(await runOnWorker("resolveLinks", path), options);
  return pathOrFd;
}

/** Checks on this thread that a destination may be written, and returns what to give libc. */
export function permittedDestinationSync(file: CheckedFile, options: DestinationOptions): PathOrFd {
  const pathOrFd = permittedFile(file, "write");
  const path = pathToResolve(file, options);
  if (path !== undefined) requireMayReplace(resolveLinks(LIBC_FILE_SYSTEM, path), options);
  return pathOrFd;
}
