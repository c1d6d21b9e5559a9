/** Reads a snapshot for use on this machine, with its paths under a root and its ranges as whole pages. */
import { alignOutward } from "../core/span.ts";
import { requirePermission } from "../input/access.ts";
import { toPublicError } from "../input/error.ts";
import { type FileRef, parseFile } from "../input/file_ref.ts";
import { readUncached } from "../streams/read_uncached.ts";
import { pageSize } from "../sys/cache/pages.ts";
import { ignoreErrors } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { statFd, statPath } from "../sys/files/stat.ts";
import { parseSnapshot, type SnapshotListener } from "./parser.ts";

/** What a snapshot holds. */
export interface SnapshotCounts {
  ranges: number;
  /** The paths that a root applies to. */
  relativePaths: number;
}

/** Without this check, a wrong root would make every file seem gone. */
function requireDirectory(root: string): void {
  try {
    requirePermission("read", root);
    statPath(root === "" ? root : `${root}/`);
  } catch (error) {
    throw toPublicError(error, "find files under", { path: root });
  }
}

function isPipe(from: FileRef): boolean {
  const { path, fd } = parseFile("read", from);
  const stat = ignoreErrors(() => path === undefined ? statFd(fd ?? -1) : statPath(path));
  return stat !== undefined && !hasPages(stat.kind);
}

/** Reads a whole snapshot. Relative paths are put under `root`, if that is given. */
export async function readSnapshot(
  from: FileRef,
  root: string | undefined,
  signal: AbortSignal | undefined,
  listener: SnapshotListener,
): Promise<SnapshotCounts> {
  // This throws on a system that cannot use a snapshot.
  linux();
  if (root !== undefined) requireDirectory(root);
  const prefix = root === undefined ? "" : `${root.replace(/\/$/, "")}/`;
  const counts = { ranges: 0, relativePaths: 0 };
  await parseSnapshot(readUncached(from, { signal }), {
    ...listener,
    onFile(path, size) {
      const isRelative = !path.startsWith("/");
      if (isRelative) counts.relativePaths++;
      listener.onFile(isRelative ? prefix + path : path, size);
    },
    onRange(span) {
      counts.ranges++;
      // The machine that saved it may have had smaller pages.
      listener.onRange(alignOutward(span, pageSize()));
    },
  }, isPipe(from));
  return counts;
}
