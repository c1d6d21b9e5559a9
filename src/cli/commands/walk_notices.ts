/** Says when a walk has skipped something, or found nothing, that the user did not ask to leave out. */
import type { Input } from "../args/options.ts";
import { hasFilter } from "../args/walk_options.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { formatCount } from "../output/sizes.ts";

/** Returns the note about links that were not followed. */
function skippedLinksNote(count: number): string {
  return `${formatCount(count, "symbolic link")} skipped. Use --follow to take what links lead to.`;
}

/** Prints the notices. With `--strict`, skipping links is a failure if they were all there was. */
export function noticeSkipped(
  input: Input,
  diagnostics: Diagnostics,
  files: number,
  skippedLinks: number,
): void {
  if (skippedLinks > 0) {
    if (input.strict && files === 0) diagnostics.failStrictly(skippedLinksNote(skippedLinks));
    else diagnostics.notice(skippedLinksNote(skippedLinks));
  } else if (files === 0 && !diagnostics.hasFailed && !hasFilter(input)) {
    diagnostics.notice("no file was found. Check the paths, and that what they are on is mounted.");
  }
}
