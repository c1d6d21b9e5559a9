/** The command `advise`. */
import { actsOnPages, type Advice } from "../../advice/advice.ts";
import { fadviseSync } from "../../advice/fadvise_sync.ts";
import { show } from "../../input/arguments.ts";
import { toPublicError } from "../../input/error.ts";
import { ADVICE } from "../../sys/cache/fadvise.ts";
import { SystemError } from "../../sys/errno.ts";
import { requirePages } from "../../sys/files/file_kind.ts";
import { isInherited } from "../../sys/files/open.ts";
import { statFd } from "../../sys/files/stat.ts";
import type { Input } from "../args/options.ts";
import { closestName, didYouMean } from "../args/suggest.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Diagnostics } from "../diagnostics.ts";

function parseAdvice(word: string | undefined): Advice {
  const advices = Object.keys(ADVICE) as Advice[];
  const advice = advices.find((name) => name === word?.toLowerCase());
  if (advice) return advice;
  const problem = word === undefined ? "an ADVICE is needed" : `unknown advice ${show(word)}`;
  const hint = didYouMean(closestName(word ?? "", advices));
  throw new UsageError(`${problem}: the advices are ${advices.join(", ")}${hint}`);
}

/** The kernel would accept a socket or a terminal, and the number may be one of the runtime's own. */
function requireInheritedFile(fd: number): void {
  try {
    if (!isInherited(fd)) throw new SystemError("EBADF", "fcntl", "it was not inherited");
    requirePages(statFd(fd).kind);
  } catch (error) {
    throw toPublicError(error, "advise", { fd });
  }
}

/** Makes one call for each file, and prints nothing. */
export function adviseCommand(input: Input, diagnostics: Diagnostics): void {
  const { operands: [word, ...paths], fd, offset, length } = input;
  const advice = parseAdvice(word);
  const hasPaths = paths.length > 0;
  if (hasPaths === (fd !== undefined)) throw new UsageError("give a PATH, or else --fd");
  if (fd !== undefined) {
    requireInheritedFile(fd);
    fadviseSync(fd, advice, { offset, length });
    return;
  }
  if (!actsOnPages(advice)) {
    throw new UsageError(`${show(advice)} lasts only while a file is open, so it needs --fd`);
  }
  for (const path of paths) {
    try {
      fadviseSync(path, advice, { offset, length });
    } catch (error) {
      diagnostics.fail(error);
    }
  }
}
