/** Measures the regular files that a process has open or mapped. */
import { explain } from "../input/error.ts";
import { attempt, hasCode, SystemFailure } from "../sys/errno.ts";
import { readLink } from "../sys/directory.ts";
import { libc } from "../sys/libc.ts";
import { kernelText } from "../sys/memory.ts";
import { describeProcess, openFiles } from "../sys/processes.ts";
import { isSame, keyOf, type Stat, statPath } from "../sys/stat.ts";
import { globTest } from "../tree/glob.ts";
import { runLanes } from "../tree/run_batches.ts";
import type { WalkOptions } from "../tree/options.ts";
import { addTo, emptyTotal, fileOf, type TreeFile, type TreeTotal } from "../tree/results.ts";

/** A file's own name, and a path that opens it even if it is deleted or in another namespace. */
interface Place {
  readonly path: string;
  readonly via: string;
  readonly state?: "deleted";
}

type Options = WalkOptions & { onFile(file: TreeFile & Place, origin: number): void };

const DELETED = " (deleted)";
/** The kernel's names for shared memory that has no file. */
const NO_FILE = /^\/(dev\/zero|SYSV\w+|\[aio\]|anon_hugepage) \(deleted\)$/;

const look = (path: string): Stat | undefined => attempt(() => statPath(path, true));

function placeOf(pid: number, name: string, via: string, stat: Stat): Place {
  const named = name.endsWith(DELETED) ? look(`/proc/${pid}/root${name}`) : stat;
  if (named && isSame(named, stat)) return { path: name, via };
  return { path: name.slice(0, -DELETED.length), via, state: "deleted" };
}

function placesOf(pid: number, onError: Options["onError"]): Place[] {
  const places = new Map<string, Place>();
  const inodes = new Set<number>();
  const folder = `/proc/${pid}`;
  const inodeOf = (stat: Stat): number => stat.inodeHigh * 2 ** 32 + stat.inodeLow;
  function add(name: string | undefined, via: string, stat: Stat): void {
    if (!name?.startsWith("/") || stat.kind !== "file" || places.has(keyOf(stat))) return;
    places.set(keyOf(stat), placeOf(pid, name, via, stat));
    inodes.add(inodeOf(stat));
  }
  for (const { fd, stat } of openFiles(pid)) {
    add(attempt(() => readLink(`${folder}/fd/${fd}`)), `${folder}/fd/${fd}`, stat);
  }
  const seen = new Set<string>();
  for (
    const [, span, file, inode] of kernelText(`${folder}/maps`).matchAll(
      /^(\S+) \S+ \S+ (\S+ (\d+)) +\//gm,
    )
  ) {
    const link = `${folder}/map_files/${span!.replace(/(^|-)0+(?=.)/g, "$1")}`;
    const name = seen.has(file!) ? undefined : attempt(() => readLink(link));
    if (!seen.add(file!) || !name || NO_FILE.test(name)) continue;
    // Only root may follow that link. Others must find the file by a name.
    const ways = [`${folder}/root${name}`, name, `${folder}/exe`];
    const isIt = (stat: Stat | undefined): unknown => stat && inodeOf(stat) === Number(inode);
    const via = look(link) ? link : ways.find((way) => isIt(look(way)));
    const stat = via && look(via);
    if (stat) add(name, via, stat);
    else if (!inodes.has(Number(inode))) {
      const why = "it is mapped but has no name that leads to it, so only root can open it";
      onError?.(
        explain(new SystemFailure("EPERM", "open", why), "measure", { path: name }) as Error,
        name,
      );
    }
  }
  return [...places.values()];
}

/** For another user's process, the lists might just seem empty. A kernel thread has no root. */
function requireOurs(pid: number): void {
  try {
    readLink(`/proc/${pid}/root`);
  } catch (error) {
    if (!hasCode(error, "EACCES", "EPERM")) return;
    const why = "it is not ours to look at: run as its user, or as root";
    throw new SystemFailure("EACCES", "readlink", why);
  }
}

function requireAlive(pid: number): void {
  if (describeProcess(pid)?.isZombie === false) return;
  throw new SystemFailure("ESRCH", "open", "there is no such process, or it has ended");
}

/** The walk's filters apply to the files' own names. */
export async function processStatus(pid: number, options: Options): Promise<TreeTotal> {
  const { include = [], exclude = [], maxSize = Infinity, offset, length, onError } = options;
  const isIncluded = globTest(include.length > 0 ? include : ["*"]);
  const isExcluded = globTest(exclude);
  const total = emptyTotal("status");
  try {
    const refusal = libc().runtime.deviceRefusal?.(`/proc/${pid}/maps`) ??
      libc().runtime.guard?.("read", "/")?.("/");
    if (refusal) throw refusal;
    requireAlive(pid);
    requireOurs(pid);
    const tasks = placesOf(pid, onError).filter(({ path }) => isIncluded(path) && !isExcluded(path))
      .map((place) => ({ item: { path: place.via }, place }));
    await runLanes([tasks].values(), {
      order: { action: "status", offset, length },
      onOutcome({ place }, outcome) {
        if (outcome.size > maxSize) return;
        const file = { ...fileOf("status", place.path, outcome), ...place };
        addTo(total, file);
        options.onFile(file, 0);
      },
      onFailure({ place: { path } }, error) {
        // It has been closed since, and its number may be in use again.
        if (hasCode(error, "ENOENT", "EISDIR", "ESPIPE", "ENODEV")) return;
        onError?.(explain(error, "measure", { path }) as Error, path);
      },
    });
    requireAlive(pid);
    return total;
  } catch (error) {
    throw explain(error, "measure", { name: `process ${pid}` });
  }
}
