/** Puts a follower on a stream of `node:fs`. The runtime still runs the stream, and moves its bytes. */

import type fs from "node:fs";
import { after, type Callback } from "../async/call_back.ts";
import { WINDOW_BYTES } from "../core/span.ts";
import { DROP_ALL } from "./file_policy.ts";
import { Follower } from "./follower.ts";
import type { Call } from "./run.ts";
import { sizeOfData } from "./transfer_arguments.ts";
import { type Method, wrapMethod } from "./wrap.ts";

/** A stream of `node:fs`, with the fields that its types leave out. */
export interface FileStream {
  readonly fd: number | null;
  readonly pos?: number;
  readonly destroyed: boolean;
}

/** A stream that reads. */
export interface FileReadStream extends FileStream {
  readonly end: number;
  readonly bytesRead: number;
}

/** Returns how many bytes a stream will still read, or Infinity. */
export function bytesLeftOf({ end, pos, bytesRead }: FileReadStream): number {
  return end - (pos ?? bytesRead) + 1;
}

/** The follower of a stream, which is made once the stream has a file. It does not refer to the stream. */
export class StreamFollower {
  #follower: Follower | undefined;

  of({ fd }: FileStream): Follower {
    this.#follower ??= new Follower(fd ?? -1, DROP_ALL);
    return this.#follower;
  }

  get current(): Follower | undefined {
    return this.#follower;
  }
}

function finishAtDestroy(stream: object, follower: StreamFollower): void {
  wrapMethod(stream, "_destroy", (destroy) => (error, callback) => {
    follower.current?.beforeClose(false);
    const onClosed = (...results: unknown[]): void =>
      after(follower.current?.end(false), () => (callback as Method)(...results));
    return destroy.call(stream, error, onClosed);
  });
}

/** Follows a stream that reads. */
export function followReadStream(given: fs.ReadStream): StreamFollower {
  const stream = given as unknown as FileReadStream;
  const follower = new StreamFollower();
  let call: Call | undefined;
  wrapMethod(stream, "_read", (read) => (size) => {
    const left = bytesLeftOf(stream);
    const wanted = Math.min(size as number, left);
    call = follower.of(stream).begin("read", stream.pos ?? null, wanted, false, left);
    return read.call(stream, size);
  });
  wrapMethod(stream, "push", (push) => (...args) => {
    const [chunk] = args as [Uint8Array | null];
    if (call) follower.of(stream).complete(call, chunk?.length ?? 0, false);
    call = undefined;
    // A stream without `autoClose` is never destroyed.
    const finishing = chunk === null ? follower.current?.flush(false) : undefined;
    if (!follower.current) return push.apply(stream, args);
    let wantsMore: unknown = false;
    follower.current.passOn(() => {
      if (!stream.destroyed) wantsMore = push.apply(stream, args);
    }, finishing);
    return wantsMore;
  });
  finishAtDestroy(stream, follower);
  return follower;
}

/** Follows a stream that writes. */
export function followWriteStream(given: fs.WriteStream): StreamFollower {
  const stream = given as unknown as FileStream & fs.WriteStream;
  const follower = new StreamFollower();
  /** Returns the callback to use in place of a write's own. */
  function follow(size: number, callback: Method): Method {
    const call = follower.of(stream).begin("write", stream.pos ?? null, size, false);
    if (!call) return callback;
    return (error) => {
      const current = follower.of(stream);
      current.complete(call, size, false);
      current.passOn(() => callback(error), error ? current.flush(false) : undefined);
    };
  }
  wrapMethod(stream, "_write", (write) => {
    // A large chunk goes in parts, or all of it would be in the cache at once.
    return function writeInParts(chunk, encoding, callback): unknown {
      const done = callback as Method;
      if (!(chunk instanceof Uint8Array) || chunk.length <= WINDOW_BYTES) {
        return write.call(stream, chunk, encoding, follow(sizeOfData(chunk), done));
      }
      const next: Method = (error) =>
        error ? done(error) : writeInParts(chunk.subarray(WINDOW_BYTES), encoding, done);
      return writeInParts(chunk.subarray(0, WINDOW_BYTES), encoding, next);
    };
  });
  wrapMethod(stream, "_writev", (writev) => (given, callback) => {
    const items = given as { chunk: unknown; encoding: BufferEncoding }[];
    const done = callback as Method;
    const size = items.reduce((sum, { chunk }) => sum + sizeOfData(chunk), 0);
    if (size <= WINDOW_BYTES || !stream._write) {
      return writev.call(stream, items, follow(size, done));
    }
    function writeFrom(index: number, error?: unknown): void {
      const item = items[index];
      if (error || !item) done(error);
      else stream._write(item.chunk, item.encoding, (error) => writeFrom(index + 1, error));
    }
    writeFrom(0);
  });
  const final = stream._final;
  Object.defineProperty(stream, "_final", {
    value: (callback: Callback): void =>
      after(
        follower.current?.flush(false),
        () => final ? final.call(stream, callback as never) : callback(null),
      ),
    writable: true,
    configurable: true,
    enumerable: Object.hasOwn(stream, "_final"),
  });
  finishAtDestroy(stream, follower);
  return follower;
}
