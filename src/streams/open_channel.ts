/** Opens the ends of streams. Paths go through the runtime, so that its permissions apply. */
import fs from "node:fs";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import { ignore } from "../abort.ts";
import { descriptorOf } from "../descriptor.ts";
import type { Target } from "../file_ref.ts";
import { check, hasCode, viaRuntime } from "../sys/errno.ts";
import { sync } from "../sys/io.ts";
import { linux } from "../sys/libc.ts";
import { close, open } from "../sys/open.ts";
import { fsPath } from "../sys/path_bytes.ts";
import { run } from "../sys/task.ts";
import type { Channel } from "./channel.ts";
import { libcChannel } from "./libc_channel.ts";
import { denoChannel, nodeChannel } from "./runtime_channel.ts";

/** A channel that closes its file if, and only if, it opened it. */
export interface OpenChannel extends Channel {
  readonly ownFd?: number;
  close(): Promise<void>;
}

/** What a path is opened for. */
type Access = "read" | "truncate" | "append" | "create" | "overwrite";

function flagsFor(access: Access): number {
  const { O_RDONLY, O_WRONLY, O_CREAT, O_TRUNC, O_APPEND, O_EXCL } = fs.constants;
  return {
    read: O_RDONLY,
    truncate: O_WRONLY | O_CREAT | O_TRUNC,
    append: O_WRONLY | O_CREAT | O_APPEND,
    create: O_WRONLY | O_CREAT | O_EXCL,
    overwrite: O_WRONLY,
  }[access];
}

/** The descriptor to give libc. Whatever stands in the way of that costs only the advice. */
function libcDescriptor(target: Target): number | undefined {
  try {
    linux();
    return descriptorOf(target);
  } catch {
    return undefined;
  }
}

/** Whether libc can be given the descriptors that `node:fs` opens. */
export function usesLibc(): boolean {
  return libcDescriptor({ fd: 0 }) !== undefined;
}

/** With libc the file is non-blocking, so that a wait for the other end of a FIFO can be aborted. */
async function openPath(
  path: string,
  access: Access,
  mode: number,
  signal: AbortSignal,
): Promise<number> {
  const name = fsPath(path);
  const flags = flagsFor(access) |
    (usesLibc() ? fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY : 0);
  for (;; await setTimeout(10)) {
    signal.throwIfAborted();
    try {
      return await viaRuntime("open", () => promisify(fs.open)(name, flags, mode));
    } catch (error) {
      const lacksReader = hasCode(error, "ENXIO") && (await fs.promises.stat(name)).isFIFO();
      // EAGAIN: a file server holds a lease, and has been asked to give it up.
      if (!lacksReader && !hasCode(error, "EAGAIN")) throw error;
    }
  }
}

async function borrow(target: Target, signal: AbortSignal): Promise<Channel> {
  const fd = libcDescriptor(target);
  if (fd !== undefined) return await libcChannel(fd, signal);
  if (target.denoFile) return denoChannel(target.denoFile, signal);
  return await nodeChannel(target.fd!, signal);
}

/** `access` and `mode` apply if the target is a path. */
export async function openChannel(
  target: Target,
  access: Access,
  signal: AbortSignal,
  mode = 0o666,
): Promise<OpenChannel> {
  signal.throwIfAborted();
  if (target.path === undefined) {
    return { ...await borrow(target, signal), close: () => Promise.resolve() };
  }
  const fd = await openPath(target.path, access, mode, signal);
  const close = (): Promise<void> => viaRuntime("close", () => promisify(fs.close)(fd));
  try {
    return { ...await borrow({ fd }, signal), ownFd: fd, close };
  } catch (error) {
    await close().catch(ignore);
    throw error;
  }
}

/** Makes the names in a folder durable. */
export async function syncFolder(path: string): Promise<void> {
  if (usesLibc()) {
    const fd = await run(open(path));
    return void check(await run(sync("fsync", fd)).finally(() => run(close(fd))), "fsync");
  }
  try {
    const folder = await viaRuntime("open", () => fs.promises.open(fsPath(path)));
    await viaRuntime("fsync", () => folder.sync().finally(() => folder.close()));
  } catch (error) {
    // Windows cannot sync a folder.
    if (!hasCode(error, "EPERM", "EISDIR")) throw error;
  }
}
