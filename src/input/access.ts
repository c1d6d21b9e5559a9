/** Applies the runtime's permissions, of which libc knows nothing, to a checked file argument. */
import type { Access } from "../../runtimes/runtime.ts";
import type { PathOrFd } from "../core/file.ts";
import { libc } from "../sys/libc.ts";
import { descriptorOf } from "./descriptor.ts";
import type { CheckedFile } from "./file_ref.ts";

/** Throws the runtime's own error if it forbids this access to a path. */
export function requirePermission(access: Access, path: string): void {
  const refusal = libc().runtime.pathCheck?.(access, path)?.(path);
  if (refusal) throw refusal;
}

/** Returns what to give libc: the path, if the runtime permits it, or the real descriptor. */
export function toPathOrFd(file: CheckedFile, access: Access = "read"): PathOrFd {
  if (file.path === undefined) return descriptorOf(file);
  requirePermission(access, file.path);
  return file.path;
}
