/** What the two Node streams share. Each is the runtime's own, which also keeps all its books. */

import type fs from "node:fs";
import { ignore } from "../async/abort.ts";
import { wrapMethod } from "../follow/wrap.ts";
import { anchor, type AnchoredFile } from "../input/file_ref.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { releaseLeftovers, watchForCollection } from "../streams/leftovers.ts";
import { type GivenOptions, parseFsPath } from "./arguments.ts";
import { RuntimeFunction } from "./runtime_functions.ts";

const OPEN = /* @__PURE__ */ new RuntimeFunction("open");

/** Whether a stream's cache can be looked after. Any descriptor shows whether those of `node:fs` are real. */
export function canFollowStreams(): boolean {
  return canUseLibc({ fd: 0 });
}

/** Returns the file that we open for a stream, unless all of that is the runtime's business. */
export function pathToOpen(
  create: RuntimeFunction,
  path: unknown,
  given: GivenOptions | undefined,
): AnchoredFile | undefined {
  const isOurs = given && !given.fs && (given.fd ?? undefined) === undefined &&
    !create.isMocked && !OPEN.isMocked;
  const checked = isOurs ? parseFsPath(path) : undefined;
  return checked && anchor(checked);
}

/** Has the runtime make a stream that opens `file` by these `fs` functions. */
export function construct<Stream extends fs.ReadStream | fs.WriteStream>(
  create: Pick<RuntimeFunction, "call">,
  path: fs.PathLike,
  given: GivenOptions,
  file: AnchoredFile,
  operations: Record<string, unknown>,
): Stream {
  // The options that the given ones inherit count too.
  const options: Record<string, unknown> = {};
  for (const name in given) options[name] = given[name];
  try {
    return create.call<Stream>(path, { ...options, fs: operations });
  } catch (error) {
    file.cwd.release();
    throw error;
  }
}

/** Has `owner` forget its file if the stream is collected before it has been destroyed. */
export function forgetWithStream(stream: object, owner: { forget(): Promise<void> }): void {
  const leftovers = { stopListening: ignore, releaseWorkingDirectory: ignore, file: owner };
  watchForCollection(stream, leftovers);
  wrapMethod(stream, "_destroy", (destroy) => (...args) => {
    releaseLeftovers(leftovers);
    return destroy.apply(stream, args);
  });
}
