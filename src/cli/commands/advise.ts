/** `advise` */
import { type Advice, fadviseSync } from "../../advice/fadvise.ts";
import { show } from "../../input/arguments.ts";
import { explain } from "../../input/error.ts";
import { SystemFailure } from "../../sys/errno.ts";
import { ADVICE } from "../../sys/fadvise.ts";
import { isInherited } from "../../sys/open.ts";
import { requirePages, statFd } from "../../sys/stat.ts";
import type { Fail } from "./command.ts";
import type { Input } from "../args/options.ts";
import { didYouMean, nearest } from "../args/suggest.ts";
import { UsageError } from "../args/usage_error.ts";

/** The kernel would accept a socket or a terminal, and the number may be one of the runtime's own. */
function requireInheritedFile(fd: number): void {
  try {
    if (!isInherited(fd)) throw new SystemFailure("EBADF", "fcntl", "it was not inherited");
    requirePages(statFd(fd).kind);
  } catch (error) {
    throw explain(error, "advise", { fd });
  }
}

/** Makes one call for each file, and prints nothing. */
export function adviseCommand({ operands, fd, offset, length }: Input, fail: Fail): void {
  const [word, ...paths] = operands;
  const advices = Object.keys(ADVICE) as Advice[];
  const advice = advices.find((name) => name === word?.toLowerCase());
  if (!advice) {
    const problem = word === undefined ? "an ADVICE is needed" : `unknown advice ${show(word)}`;
    throw new UsageError(
      `${problem}: the advices are ${advices.join(", ")}${
        didYouMean(nearest(word ?? "", advices))
      }`,
    );
  }
  if ((fd === undefined) === (paths.length === 0)) {
    throw new UsageError("give a PATH, or else --fd");
  }
  if (fd !== undefined) {
    requireInheritedFile(fd);
    return fadviseSync(fd, advice, { offset, length });
  }
  if (advice !== "willneed" && advice !== "dontneed") {
    throw new UsageError(`${show(advice)} lasts only while a file is open, so it needs --fd`);
  }
  for (const path of paths) {
    try {
      fadviseSync(path, advice, { offset, length });
    } catch (error) {
      fail(error);
    }
  }
}
