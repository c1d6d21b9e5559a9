/** The runtime's permissions for the files of a stream, which libc would not apply. */
import { dirname } from "node:path";
import type { Access } from "../../runtimes/runtime.ts";
import type { Plan } from "../core/io/destination.ts";
import type { Ref } from "../core/file.ts";
import { perform } from "../workers/pool.ts";
import { permit, refOf } from "../input/access.ts";
import type { Target } from "../input/file_ref.ts";
import { libc } from "../sys/libc.ts";

/** The path or descriptor of a file whose bytes are to be read or written. */
export function bytesRef(target: Target, access: Access): Ref {
  const refusal = target.path !== undefined && libc().runtime.deviceRefusal?.(target.path);
  if (refusal) throw refusal;
  return refOf(target, access);
}

/** The same for a destination. To replace one writes to the folder that its links lead to. */
export async function destinationOf(target: Target, { how, temporary }: Plan): Promise<Ref> {
  const ref = bytesRef(target, "write");
  const isRestricted = (how === "copy" || how === "atomic") && libc().runtime.guard?.("write", "/");
  if (typeof ref === "number" || !isRestricted) return ref;
  const { ref: place, stat } = await perform("locate", ref);
  if (typeof place === "string" && (!stat || stat.kind === "file")) {
    for (const path of [place, `${dirname(place)}/${temporary}`]) permit("write", path);
  }
  return ref;
}
