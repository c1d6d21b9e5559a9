import { availableMemory } from "../../sys/cache/memory.ts";
import { SystemError } from "../../sys/errno.ts";
import type { Input } from "./options.ts";

/** Returns the bytes that `--budget` stands for. A share is of the memory that is available now. */
export function budgetOf({ budget }: Input): number | bigint | undefined {
  if (typeof budget !== "object") return budget;
  const available = availableMemory();
  if (available === Infinity) {
    throw new SystemError(
      "ENOENT",
      "open",
      "a share for --budget needs /proc/meminfo, so give a size",
    );
  }
  return Math.floor(Math.max(0, available) * budget.percent / 100);
}
