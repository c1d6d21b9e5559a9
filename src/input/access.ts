/** Applies the runtime's permissions, of which libc knows nothing, to a checked file argument. */
import type { Access, PathCheck } from "../../runtimes/runtime.ts";
import type { PathOrFd } from "../core/file.ts";
import { libc } from "../sys/ffi/libc.ts";
import { under } from "../sys/files/held_directory.ts";
import { descriptorOf } from "./descriptor.ts";
import type { CheckedFile } from "./file_ref.ts";
import { forPermissionCheck, NOT_HELD, type WorkingDirectory } from "./working_directory.ts";

/** Returns the check for paths at or below `root`, or nothing if all of them are permitted. */
export function pathCheckFor(
  access: Access,
  root: string,
  cwd: WorkingDirectory,
): PathCheck | undefined {
  const check = libc().runtime.pathCheck?.(access, forPermissionCheck(cwd, root));
  return check && ((path) => check(forPermissionCheck(cwd, path)));
}

/** Throws the runtime's own error if it forbids this access to a path. */
export function requirePermission(access: Access, path: string, cwd = NOT_HELD): void {
  const refusal = pathCheckFor(access, path, cwd)?.(path);
  if (refusal) throw refusal;
}

/** Returns what to give libc: the path, if the runtime permits it, or the real descriptor. */
export function toPathOrFd(file: CheckedFile, access: Access = "read"): PathOrFd {
  const { path, cwd = NOT_HELD } = file;
  if (path === undefined) return descriptorOf(file);
  requirePermission(access, path, cwd);
  return under(cwd.prefix, path);
}
