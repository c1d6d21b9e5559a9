/**
 * Leaves a call on a whole file to the runtime, and follows its cache if that can be done. That is for
 * an option that we do not know, a mock, and a file that only the runtime has or will read.
 */

import fs from "node:fs";
import type { PathOrFd } from "../core/file.ts";
import { callAsync, callSync, type EndOfCall } from "../follow/around_call.ts";
import { DROP_ALL } from "../follow/file_policy.ts";
import type { UseRequest } from "../follow/watch/use.ts";
import { Watcher } from "../follow/watch/watcher.ts";
import { type Method, unwrap } from "../follow/wrap.ts";
import type { AnchoredFile, CheckedFile } from "../input/file_ref.ts";
import { forPermissionCheck } from "../input/working_directory.ts";
import { permittedFile } from "../streams/access.ts";
import { canUseLibc } from "../streams/can_use_libc.ts";
import { hasCode, ignoreErrors, type SystemError } from "../sys/errno.ts";
import { fsPath } from "../sys/files/path_bytes.ts";
import { isLockedAt, reuseKept } from "../sys/locks/user_file.ts";
import type { FileOptions } from "./arguments.ts";
import type { RuntimeFunction } from "./runtime_functions.ts";
import { closeOwn } from "./stream_file.ts";

/** Looks after the files that the runtime reads or writes whole for a stand-in. */
export const STAND_IN_WATCHER: Watcher = /* @__PURE__ */ new Watcher(DROP_ALL);

/** A call on a whole file that is left to the runtime. */
export interface RuntimeCall {
  readonly runtime: RuntimeFunction;
  readonly args: unknown[];
  /** Its file and its options, if they are good ones. */
  readonly file: CheckedFile | undefined;
  readonly options: FileOptions | undefined;
  readonly isMocked: boolean;
  /** Set if it writes. */
  readonly write?: Pick<UseRequest, "access" | "bytes">;
}

/** Whether a failure may only mean that the file is not the kernel's, as one inside an executable is not. */
export function isUnknownToKernel(error: unknown): boolean {
  if (!hasCode(error, "ENOENT", "ENOTDIR", "EBADF")) return false;
  return ["open", "statx"].includes((error as SystemError).syscall);
}

/** Returns a call whose relative path means what it meant when the file was anchored. */
export function asAnchored(call: RuntimeCall, file: AnchoredFile): RuntimeCall {
  const path = file.path === undefined ? undefined : forPermissionCheck(file.cwd, file.path);
  if (path === file.path) return call;
  return { ...call, file: { path }, args: [fsPath(path!), ...call.args.slice(1)] };
}

/** Returns what to give libc, if the file can be followed. */
function targetOf({ file, options, write }: RuntimeCall): PathOrFd | undefined {
  if (!file || !options || !canUseLibc(file)) return undefined;
  return ignoreErrors(() => permittedFile(file, write ? "write" : "read"));
}

function watch(target: PathOrFd, { write }: RuntimeCall, blocks: boolean): EndOfCall[] {
  const use = STAND_IN_WATCHER.begin({ target, access: "read", ...write, lasts: "call", blocks });
  return use ? [use.endCall] : [];
}

/**
 * The runtime would drop the locks of the process as it closed a path, so it is given a descriptor. The
 * work blocks, as Deno's other functions use a duplicate, which they close too.
 */
function onLockedFile<Result>(
  path: string,
  { args, options }: RuntimeCall,
  work: (fd: number) => Result,
): Result {
  const { flags, mode } = options!;
  const fd = reuseKept(path, flags, "runtime") ?? fs.openSync(args[0] as fs.PathLike, flags, mode);
  try {
    return work(fd);
  } finally {
    closeOwn(fd, "runtime", false);
  }
}

function isLocked(target: PathOrFd, { isMocked }: RuntimeCall): target is string {
  return !isMocked && typeof target === "string" && isLockedAt(target);
}

/** Makes a call that blocks. */
export function callRuntimeOnFileSync<Result>(call: RuntimeCall): Result {
  const { runtime, args } = call;
  const target = targetOf(call);
  if (target === undefined) return runtime.call(...args);
  return callSync(
    watch(target, call, true),
    () =>
      isLocked(target, call)
        ? onLockedFile(target, call, (fd) => runtime.call<Result>(fd, ...args.slice(1)))
        : runtime.call<Result>(...args),
  );
}

async function callOnLockedFile(path: string, call: RuntimeCall): Promise<unknown> {
  const { args: [, first, second], write } = call;
  if (!write) {
    return onLockedFile(path, call, (fd) => (unwrap(fs.readFileSync) as Method)(fd, first));
  }
  const chunks: unknown[] = [];
  for await (const chunk of write.bytes === Infinity ? first as Iterable<unknown> : [first]) {
    chunks.push(chunk);
  }
  onLockedFile(path, call, (fd) => {
    for (const chunk of chunks) (unwrap(fs.writeFileSync) as Method)(fd, chunk, second);
  });
}

/** Makes a call that gives a promise. */
export async function callRuntimeOnFile<Result>(call: RuntimeCall): Promise<Result> {
  const { runtime, args } = call;
  const target = targetOf(call);
  if (target === undefined) return await runtime.call(...args);
  return await callAsync(
    watch(target, call, false),
    () => isLocked(target, call) ? callOnLockedFile(target, call) : runtime.call(...args),
  ) as Result;
}
