import { descriptorOf } from "../input/descriptor.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { libc, linux } from "../sys/ffi/libc.ts";

/** Whether libc can serve a file. If not, a stream still moves the bytes, and gives no advice. */
export function canUseLibc(file: CheckedFile): boolean {
  try {
    linux();
    if (file.path === undefined) descriptorOf(file);
    // On Deno, a program can give the permission up again.
    return libc().runtime.ffiRefusal?.(false) === undefined;
  } catch {
    return false;
  }
}
