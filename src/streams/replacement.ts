/** Replaces a file in one step, by renaming a finished temporary file over it. */
import fs, { type Stats } from "node:fs";
import { dirname, resolve } from "node:path";
import { promisify } from "node:util";
import { ignore } from "../abort.ts";
import { hasCode, SystemFailure, viaRuntime } from "../sys/errno.ts";
import { decodePath, fsPath } from "../sys/path_bytes.ts";
import type { Facts } from "./channel.ts";
import { openChannel, syncFolder } from "./open_channel.ts";
import { Sink } from "./sink.ts";

/** What a new file is to be like, and how to make it. */
interface Replacement {
  readonly path: string;
  /** The file that is there now, if any. */
  readonly old: Stats | undefined;
  readonly source: Facts;
  readonly sync: boolean;
  readonly signal: AbortSignal;
}

/** Unlike `realpath`, this also follows a link to a file that does not exist yet. */
async function followLinks(path: string): Promise<string> {
  for (let hops = 0; hops < 40; hops++) {
    const link = await fs.promises.readlink(fsPath(path), "buffer").catch(ignore);
    if (!link) return path;
    const folder = await viaRuntime(
      "realpath",
      () => fs.promises.realpath(fsPath(dirname(path)), "buffer"),
    );
    path = resolve(decodePath(folder), decodePath(link));
  }
  throw new SystemFailure("ELOOP", "readlink");
}

/** The owner stays that of the old file, where allowed. The mode is that of a regular source. */
async function setAttributes(fd: number, { old, source }: Replacement): Promise<void> {
  if (old) await promisify(fs.fchown)(fd, old.uid, old.gid).catch(ignore);
  let mode = source.kind === "file" ? source.mode & 0o7777 : old && old.mode & 0o777;
  if (mode === undefined) return;
  if (mode & 0o6000) {
    // Set-id bits would lend the rights of whoever owns the copy.
    const { uid, gid } = await viaRuntime("fstat", () => promisify(fs.fstat)(fd));
    mode &= ~((uid === source.uid ? 0 : 0o4000) | (gid === source.gid ? 0 : 0o2000));
  }
  await viaRuntime("fchmod", () => promisify(fs.fchmod)(fd, mode)).catch((error) => {
    // File systems such as FAT have no modes.
    if (!hasCode(error, "EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS")) throw error;
  });
}

/** If `fill` or any step fails, the old file is untouched and the temporary one is gone. */
export async function replaceFile(
  plan: Replacement,
  fill: (sink: Sink) => Promise<void>,
): Promise<void> {
  const { old, source, sync, signal } = plan;
  const path = await followLinks(plan.path);
  const folder = dirname(path);
  // Not join(), which would fold a ".." that comes after a symbolic link.
  const temporary = `${folder}/.pagecache-${Math.random().toString(36).slice(2)}.tmp`;
  const mode = old || source.kind === "file" ? 0o600 : 0o666;
  let sink: Sink | undefined;
  try {
    sink = new Sink(await openChannel({ path: temporary }, "create", signal, mode));
    await fill(sink);
    await setAttributes(sink.channel.ownFd!, plan);
    await sink.close(sync);
    signal.throwIfAborted();
    await viaRuntime("rename", () => fs.promises.rename(fsPath(temporary), fsPath(path)));
  } catch (error) {
    await sink?.close(false).catch(ignore);
    if (!hasCode(error, "EEXIST")) await fs.promises.unlink(fsPath(temporary)).catch(ignore);
    throw error;
  }
  if (sync) await syncFolder(folder);
}
