/** Applies the runtime's permissions to the files of a stream, as libc would not. */
import { dirname } from "node:path";
import type { Access } from "../../runtimes/runtime.ts";
import type { PathOrFd } from "../core/file.ts";
import { type DestinationOptions, replacesByRename } from "../core/io/destination.ts";
import { requirePermission, toPathOrFd } from "../input/access.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { forPermissionCheck, NOT_HELD } from "../input/working_directory.ts";
import { libc } from "../sys/libc.ts";
import { runOnWorker } from "../workers/pool.ts";

/** Returns the path or descriptor of a file whose bytes may be read or written, or throws. */
export function permittedFile(file: CheckedFile, access: Access): PathOrFd {
  const refusal = file.path !== undefined && libc().runtime.deviceRefusal?.(file.path);
  if (refusal) throw refusal;
  return toPathOrFd(file, access);
}

/** Does the same for a destination. Replacing one writes to the directory that its links lead to. */
export async function permittedDestination(
  file: CheckedFile,
  options: DestinationOptions,
): Promise<PathOrFd> {
  const pathOrFd = permittedFile(file, "write");
  if (typeof pathOrFd === "number" || !replacesByRename(options)) return pathOrFd;
  const mayWriteAnywhere = !libc().runtime.pathCheck?.("write", "/");
  if (mayWriteAnywhere) return pathOrFd;
  const name = forPermissionCheck(file.cwd ?? NOT_HELD, file.path!);
  const { target, stat } = await runOnWorker("resolveLinks", name);
  if (typeof target === "string" && (!stat || stat.kind === "file")) {
    requirePermission("write", target);
    requirePermission("write", `${dirname(target)}/${options.temporaryName}`);
  }
  return pathOrFd;
}
