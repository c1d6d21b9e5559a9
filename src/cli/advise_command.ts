/** `advise` */
import { type Advice, fadviseSync } from "../advice/fadvise.ts";
import { show } from "../arguments.ts";
import { SystemFailure } from "../sys/errno.ts";
import { ADVICE } from "../sys/fadvise.ts";
import { isInherited } from "../sys/open.ts";
import { requirePages, statFd } from "../sys/stat.ts";
import { withFileSync } from "../with_file.ts";
import type { Context } from "./commands.ts";
import type { Input } from "./options.ts";
import { UsageError } from "./usage_error.ts";

/** The kernel would accept a socket or a terminal, and the number may be one of the runtime's own. */
function requireInheritedFile(fd: number): void {
  withFileSync("advise", { fd }, function* () {
    if (!(yield* isInherited(fd))) {
      throw new SystemFailure("EBADF", "fcntl", "it was not inherited");
    }
    requirePages((yield* statFd(fd)).kind);
  });
}

/** Makes one call for each file, and prints nothing. */
export function adviseCommand({ operands, fd, offset, length }: Input, { fail }: Context): void {
  const [word, ...paths] = operands;
  const advices = Object.keys(ADVICE) as Advice[];
  const advice = advices.find((name) => name === word?.toLowerCase());
  if (!advice) {
    const problem = word === undefined ? "an ADVICE is needed" : `unknown advice ${show(word)}`;
    throw new UsageError(`${problem}: the advices are ${advices.join(", ")}`);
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
