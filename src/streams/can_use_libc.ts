import { descriptorOf } from "../input/descriptor.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { linux } from "../sys/ffi/libc.ts";

/** Whether libc can serve a file. If not, a stream still moves the bytes, and gives no advice. */
export function canUseLibc(file: CheckedFile): boolean {
  try {
    linux();
    if (file.path === undefined) descriptorOf(file);
    return true;
  } catch {
    return false;
  }
}
