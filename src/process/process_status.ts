/** Measures the files that some processes have open or mapped. Each file counts once. */
import { toPublicError } from "../input/error.ts";
import { hasCode, isGone, SystemError } from "../sys/errno.ts";
import { libc } from "../sys/ffi/libc.ts";
import { keyOf } from "../sys/files/identity.ts";
import { globMatcher } from "../tree/glob.ts";
import { isWithinSizes, type WalkOptions } from "../tree/options.ts";
import { PathErrors } from "../tree/path_errors.ts";
import {
  addToTotal,
  emptyTotal,
  toTreeFile,
  type TreeFile,
  type TreeTotal,
} from "../tree/results.ts";
import { inBatches, runBatches } from "../tree/run_batches.ts";
import { cgroupMembers, chargedPages } from "./cgroup.ts";
import { listProcessFiles, type ProcessFile, requireAlive } from "./process_files.ts";

/** A file of a process, as it is reported. */
export type MeasuredFile = TreeFile & { readonly openPath: string; readonly state?: "deleted" };

/** The filters of a walk apply to the files' own names. */
export interface ProcessStatusOptions extends WalkOptions {
  onFile(file: MeasuredFile, origin: number): void;
}

/** What the total of a cgroup has besides the usual fields. */
export interface CgroupFigures {
  /** The processes whose files are listed. */
  readonly processes: number;
  /** The processes that we may not look at. */
  readonly unreadable: number;
  /** The pages of cache that the kernel charges to the group, or null if it does not count them. */
  readonly charged: number | null;
}

/** Gathers the files of several processes, and measures them. */
class FileSet {
  readonly #options: ProcessStatusOptions;
  readonly #errors: PathErrors;
  readonly #isIncluded: (path: string) => boolean;
  readonly #isExcluded: (path: string) => boolean;
  /** For each file, every way to open it. Any of them may stop working, as a process goes on. */
  readonly #ways = new Map<string, ProcessFile[]>();
  /** The names of mapped files that cannot be opened, by device, inode and name. */
  readonly #unreachable = new Map<string, string>();

  constructor(options: ProcessStatusOptions) {
    const { runtime } = libc();
    const refusal = runtime.deviceRefusal?.("/proc/self/maps") ??
      runtime.pathCheck?.("read", "/")?.("/");
    if (refusal) throw refusal;
    this.#options = options;
    this.#errors = new PathErrors("measure", options.onError);
    this.#isIncluded = globMatcher(options.include?.length ? options.include : ["*"]);
    this.#isExcluded = globMatcher(options.exclude ?? []);
  }

  #isWanted({ path }: { path: string }): boolean {
    return this.#isIncluded(path) && !this.#isExcluded(path);
  }

  addProcess(pid: number): void {
    const { files, unreachable } = listProcessFiles(pid);
    for (const file of files.filter((file) => this.#isWanted(file))) {
      const ways = this.#ways.get(keyOf(file.identity)) ?? [];
      ways.push(file);
      this.#ways.set(keyOf(file.identity), ways);
    }
    for (const { device, inode, path } of unreachable.filter((file) => this.#isWanted(file))) {
      this.#unreachable.set(`${device}:${inode}:${path}`, path);
    }
  }

  /** Measures each file by its first way. Resolves to the other ways of those for which that failed. */
  async #measureFirstWays(files: ProcessFile[][], total: TreeTotal): Promise<ProcessFile[][]> {
    const { offset, length, onFile } = this.#options;
    const options = this.#options;
    const left: ProcessFile[][] = [];
    const items = files.map((ways) => {
      const { openPath, identity } = ways[0]!;
      return { file: { path: openPath, identity }, ways };
    });
    await runBatches(inBatches(items), {
      request: { action: "status", offset, length },
      onResult({ ways }, result) {
        const { path, openPath, isDeleted } = ways[0]!;
        if (!isWithinSizes(result.size, options)) return;
        const figures = { ...toTreeFile("status", path, result), openPath };
        addToTotal(total, figures);
        onFile(isDeleted ? { ...figures, state: "deleted" } : figures, 0);
      },
      onError: ({ ways }, error) => {
        if (ways.length > 1) left.push(ways.slice(1));
        else if (!isGone(error) && !hasCode(error, "ESRCH")) this.#errors.add(error, ways[0]!.path);
      },
    });
    return left;
  }

  async measure(): Promise<TreeTotal> {
    const total = emptyTotal("status");
    let files = [...this.#ways.values()];
    while (files.length > 0) files = await this.#measureFirstWays(files, total);
    const reason = "it is mapped but has no name that leads to it, so only root can open it";
    for (const path of this.#unreachable.values()) {
      this.#errors.add(new SystemError("EPERM", "open", reason), path);
    }
    return total;
  }
}

/** Measures the files of the given processes. One that fails goes to `onError`. */
export async function processStatus(
  pids: number[],
  options: ProcessStatusOptions,
): Promise<TreeTotal> {
  const files = new FileSet(options);

  /** Returns whether the step worked. */
  function tryProcess(pid: number, step: (pid: number) => void): boolean {
    try {
      step(pid);
      return true;
    } catch (error) {
      const explained = toPublicError(error, "measure", { name: `process ${pid}` });
      options.onError?.(explained as Error, `/proc/${pid}`);
      return false;
    }
  }

  const listed = [...new Set(pids)].filter((pid) => tryProcess(pid, () => files.addProcess(pid)));
  const total = await files.measure();
  // The files of a process that has ended meanwhile may be missing from the list.
  for (const pid of listed) tryProcess(pid, requireAlive);
  return total;
}

/** Measures the files of the processes in a cgroup, and in the groups below it. */
export async function cgroupStatus(
  directory: string,
  options: ProcessStatusOptions,
): Promise<TreeTotal & CgroupFigures> {
  try {
    const files = new FileSet(options);
    const { pids, hidden } = cgroupMembers(directory);
    // Our own files are there only because of the question.
    pids.delete(process.pid);
    let processes = 0;
    let unreadable = hidden;
    for (const pid of pids) {
      try {
        files.addProcess(pid);
        processes++;
      } catch (error) {
        if (hasCode(error, "EACCES", "EPERM")) unreadable++;
        else if (!hasCode(error, "ESRCH", "ENOENT")) throw error;
      }
    }
    const total = await files.measure();
    return { ...total, processes, unreadable, charged: chargedPages(directory) };
  } catch (error) {
    throw toPublicError(error, "measure the cgroup", { path: directory });
  }
}
