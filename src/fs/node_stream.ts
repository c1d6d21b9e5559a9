/** What the two Node streams share. Each is the runtime's own, with our reads or writes put in. */
import type fs from "node:fs";
import { ignore } from "../async/abort.ts";
import { anchor, type AnchoredFile } from "../input/file_ref.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { type Leftovers, releaseLeftovers, watchForCollection } from "../streams/leftovers.ts";
import { type GivenOptions, parseFsPath } from "./arguments.ts";
import {
  type Callback,
  callBack,
  closeOwn,
  fileOperations,
  withOperations,
} from "./stream_file.ts";

/** A stream of `node:fs`, with the fields that its types leave out. */
export type NodeStream<Stream> = Stream & { fd: number | null; start?: number; end?: unknown };

/** Our end of a Node stream. It does not refer to the stream. */
export interface Channel {
  /** Ends the work that is under way, and leaves the cache as it was. */
  stop(): Promise<void>;
  /** Does the same for a stream that was collected, whose borrowed file must not be touched. */
  forget(): Promise<void>;
  /** The descriptor, once it has been read or written. */
  readonly fd: number | undefined;
}

/** Whether we can serve a stream. One that brings its own `fs` functions is left to those. */
export function canServe(path: unknown, given: GivenOptions | undefined): given is GivenOptions {
  if (!given || given.fs) return false;
  const hasFile = (given.fd ?? undefined) !== undefined || parseFsPath(path) !== undefined;
  // Any descriptor shows whether those of node:fs are real.
  return hasFile && canUseLibc({ fd: 0 });
}

/** Returns the path that a stream opens, unless it is given an open file. */
export function pathToOpen(path: unknown, given: GivenOptions): AnchoredFile | undefined {
  return (given.fd ?? undefined) === undefined ? anchor(parseFsPath(path)!) : undefined;
}

/** Has the runtime make its stream. `operations` are the `fs` functions for one that opens `file`. */
export function construct<Stream>(
  create: (path: fs.PathLike, options: never) => Stream,
  path: fs.PathLike,
  given: GivenOptions,
  file: AnchoredFile | undefined,
  operations = file && fileOperations(file),
): NodeStream<Stream> {
  try {
    return create(
      path,
      operations ? withOperations(given, operations) : given as never,
    ) as NodeStream<Stream>;
  } catch (error) {
    file?.cwd.release();
    throw error;
  }
}

/** It is apart from the stream, so that nothing here can keep that from being collected. */
function leftoversOf(channel: Channel, file: AnchoredFile | undefined, ownsFd: boolean): Leftovers {
  async function forget(): Promise<void> {
    if (!ownsFd) return await channel.forget();
    await channel.stop();
    if (channel.fd !== undefined) await closeOwn(channel.fd);
  }
  return {
    stopListening: ignore,
    releaseWorkingDirectory: file?.cwd.release ?? ignore,
    file: { forget },
  };
}

/** Stops a channel before the stream closes its file, and also if the stream is collected. */
export function endWithStream(
  stream: fs.ReadStream | fs.WriteStream,
  channel: Channel,
  file: AnchoredFile | undefined,
  ownsFd: boolean,
): void {
  const leftovers = leftoversOf(channel, file, ownsFd);
  const destroy = stream._destroy.bind(stream);
  watchForCollection(stream, leftovers);
  stream._destroy = (error: Error | null, callback: Callback): void => {
    releaseLeftovers(leftovers);
    callBack(channel.stop().catch(ignore), () => destroy(error, callback as never));
  };
}
