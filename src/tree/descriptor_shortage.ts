import { hasCode } from "../sys/errno.ts";

/**
 * A walk works on several batches at once, each with files open. If the process runs out of
 * descriptors, those batches are let finish, and the walk goes on with one thing at a time.
 */
export class DescriptorShortage {
  state: "none" | "draining" | "one at a time" = "none";

  /** Whether a failure may be due to our other open files, and so is worth another try. */
  explains(error: unknown): boolean {
    if (this.state === "one at a time" || !hasCode(error, "EMFILE", "ENFILE")) return false;
    this.state = "draining";
    return true;
  }
}
