/** Lists the regular files and block devices that a process has open or mapped. */
import { hasCode, ignoreErrors, SystemError } from "../sys/errno.ts";
import { readLink } from "../sys/files/directory.ts";
import { hasPages } from "../sys/files/file_kind.ts";
import { type Identity, identityOf, inodeOf, isSameFile } from "../sys/files/identity.ts";
import { type Stat, statPath } from "../sys/files/stat.ts";
import {
  isHiddenProcess,
  liveThreadOf,
  type MappedFile,
  mappedFilesOf,
  openFilesOf,
} from "../sys/process/processes.ts";

/** A file of a process. */
export interface ProcessFile {
  /** Its name, as the process sees it. */
  readonly path: string;
  /** A path that opens it, even if it is deleted or in another mount namespace. */
  readonly openPath: string;
  readonly identity: Identity;
  readonly isDeleted: boolean;
}

/** The files of one process. A file may be listed more than once. */
export interface ProcessFiles {
  readonly files: ProcessFile[];
  /** The mapped files that we have no way to open. */
  readonly unreachable: MappedFile[];
}

const DELETED_SUFFIX = " (deleted)";
/** The kernel's names for shared memory that has no file. */
const NOT_A_FILE = /^\/(dev\/zero|SYSV\w+|\[aio\]|anon_hugepage) \(deleted\)$/;

function statOrUndefined(path: string): Stat | undefined {
  return ignoreErrors(() => statPath(path));
}

/** Throws ESRCH if a process has ended. Otherwise it returns the id of one of its threads. */
export function requireAlive(pid: number): number {
  const thread = liveThreadOf(pid);
  if (thread !== undefined) return thread;
  if (isHiddenProcess(pid)) {
    const reason =
      "other users' processes are hidden, as /proc is mounted with hidepid: run as root";
    throw new SystemError("EACCES", "open", reason);
  }
  throw new SystemError("ESRCH", "open", "there is no such process, or it has ended");
}

/** Another user's process might merely seem to have no files. A kernel thread has no root at all. */
function requireVisible(pid: number): void {
  try {
    readLink(`/proc/${pid}/root`);
  } catch (error) {
    if (!hasCode(error, "EACCES", "EPERM")) return;
    const reason = "it is not ours to look at: run as its user, or as root";
    throw new SystemError("EACCES", "readlink", reason);
  }
}

function toProcessFile(pid: number, name: string, openPath: string, stat: Stat): ProcessFile {
  // A file's own name may end in those words too.
  const named = name.endsWith(DELETED_SUFFIX) ? statOrUndefined(`/proc/${pid}/root${name}`) : stat;
  const isDeleted = !named || !isSameFile(named, stat);
  const path = isDeleted ? name.slice(0, -DELETED_SUFFIX.length) : name;
  return { path, openPath, identity: identityOf(stat), isDeleted };
}

function listOpenFiles(pid: number): ProcessFile[] {
  return openFilesOf(pid).flatMap(({ fd, stat }) => {
    const link = `/proc/${pid}/fd/${fd}`;
    const name = ignoreErrors(() => readLink(link));
    return name?.startsWith("/") ? [toProcessFile(pid, name, link, stat)] : [];
  });
}

/** Only root may follow the link in `map_files`. Others have to find the file by a name. */
function findMappedFile(
  pid: number,
  link: string,
  name: string,
  inode: number,
): { openPath: string; stat: Stat } | undefined {
  for (const openPath of [link, `/proc/${pid}/root${name}`, name, `/proc/${pid}/exe`]) {
    const stat = statOrUndefined(openPath);
    if (stat && (openPath === link || inodeOf(stat) === inode)) return { openPath, stat };
  }
  return undefined;
}

/** Lists the files of a process. Throws ESRCH if it has ended, and EACCES if it is not ours to see. */
export function listProcessFiles(processId: number): ProcessFiles {
  const pid = requireAlive(processId);
  requireVisible(pid);
  const files = listOpenFiles(pid);
  const openInodes = new Set(files.map(({ identity }) => inodeOf(identity)));
  const unreachable: MappedFile[] = [];
  for (const mapped of mappedFilesOf(pid)) {
    const link = `/proc/${pid}/map_files/${mapped.addresses}`;
    const name = ignoreErrors(() => readLink(link));
    if (!name?.startsWith("/") || NOT_A_FILE.test(name)) continue;
    const found = findMappedFile(pid, link, name, mapped.inode);
    if (found && hasPages(found.stat.kind)) {
      files.push(toProcessFile(pid, name, found.openPath, found.stat));
    }
    if (!found && !openInodes.has(mapped.inode)) unreachable.push({ ...mapped, path: name });
  }
  // If it has ended meanwhile, the lists are cut short.
  requireAlive(pid);
  return { files, unreachable };
}
