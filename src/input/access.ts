/** From a checked file argument to what libc is given. libc knows nothing of permissions. */
import type { Access } from "../../runtimes/runtime.ts";
import type { Ref } from "../core/file.ts";
import { libc } from "../sys/libc.ts";
import { descriptorOf } from "./descriptor.ts";
import type { Target } from "./file_ref.ts";

/** Throws the runtime's own error if it forbids this. */
export function permit(access: Access, path: string): void {
  const refusal = libc().runtime.guard?.(access, path)?.(path);
  if (refusal) throw refusal;
}

/** The path, if the runtime permits it, or the real descriptor. */
export function refOf(target: Target, access: Access = "read"): Ref {
  if (target.path === undefined) return descriptorOf(target);
  permit(access, target.path);
  return target.path;
}
