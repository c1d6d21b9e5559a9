/**
 * Closes the descriptors that were kept for a lock's sake, once the lock has gone. Each is checked and
 * closed in one turn of the event loop, so this thread cannot take a new lock in between.
 */

import { countKeptDescriptors } from "../sys/locks/kept_descriptors.ts";
import { closeUnlocked } from "../sys/locks/user_file.ts";
import { inBackgroundAfter } from "./background_timer.ts";

const CHECK_INTERVAL_MS = 1000;
/** A thorough check can hold up a process that has very many descriptors, and so is rare. */
const CHECKS_PER_THOROUGH_ONE = 30;

let isCheckPending = false;
let checks = 0;

/** Has to be called after any work that may have kept a descriptor. */
export function watchKeptDescriptors(): void {
  if (isCheckPending || countKeptDescriptors() === 0) return;
  isCheckPending = true;
  inBackgroundAfter(CHECK_INTERVAL_MS, () => {
    isCheckPending = false;
    checks++;
    closeUnlocked(checks % CHECKS_PER_THOROUGH_ONE === 0);
    watchKeptDescriptors();
  });
}
