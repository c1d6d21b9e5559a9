/** Loads a range and holds it in memory. The mapping that does so outlives the descriptor. */
import { check, isError, SystemFailure } from "../../sys/errno.ts";
import { field, kernelText, memory } from "../../sys/memory.ts";
import { madvise, map, mlock, pageSize, unmap } from "../../sys/pages.ts";
import { type Mapping, sizeNow } from "../file.ts";
import { conclude, isThrough, type Job, nextParts, type Outcome, pagesOf } from "./job.ts";
import { load } from "./load.ts";
import { NONE } from "./measure.ts";
import { MiB, outward, WINDOW } from "../span.ts";

/** What is left for the process itself to grow into. */
const [SPARE_MEMORY, SPARE_MAPPINGS] = [16 * MiB, 500];

function refusal(why: string, code: "ENOMEM" | "EPERM" = "ENOMEM"): SystemFailure {
  return new SystemFailure(code, "mlock", why);
}

function mebibytes(bytes: number): string {
  return `${Number((bytes / MiB).toFixed(2))} MiB`;
}

/** What more locks have to fit into. */
export interface LockRoom {
  readonly bytes: number;
  readonly mappings: number;
  readonly mostMappings: number;
}

/** What there is now. */
export function measureRoom(): LockRoom {
  const mostMappings = parseInt(kernelText("/proc/sys/vm/max_map_count"));
  const mappings = mostMappings - SPARE_MAPPINGS - kernelText("/proc/self/maps").split("\n").length;
  return { bytes: memory().room - SPARE_MEMORY, mappings, mostMappings };
}

/** Throws unless there is room for more locks. The kernel would rather kill than refuse. */
export function requireRoom(room: LockRoom, bytes: number, files: number): void {
  // Each page also takes an entry in a page table, and each file a mapping and an inode.
  const left = Math.max(0, room.bytes - files * 2048) / (1 + 1 / 256);
  if (bytes > left) {
    const limit = "the machine's or the cgroup's memory (MemoryMax, docker --memory)";
    throw refusal(`${mebibytes(bytes)} is more than the ${mebibytes(left)} left of ${limit}`);
  }
  if (files > room.mappings) {
    const limit = `a process may have ${room.mostMappings} mappings`;
    const way = "lock fewer files, or raise vm.max_map_count";
    throw refusal(`each of ${files} files needs a mapping, and ${limit}: ${way}`);
  }
}

function whyRefused(result: number, length: number): SystemFailure {
  const limit = field(kernelText("/proc/self/limits"), "Max locked memory");
  const locked = field(kernelText("/proc/self/status"), "VmLck") * 1024;
  const isLimit = isError(result, "EPERM") ||
    (isError(result, "ENOMEM") && locked + length > limit);
  if (!isLimit) return refusal("memory or mappings ran out, or a page could not be read");
  const way = "raise that with ulimit -l, or LimitMEMLOCK in a systemd unit";
  return refusal(`this process may lock only ${mebibytes(limit)} (RLIMIT_MEMLOCK): ${way}`);
}

/** One slice of a lock. */
export function lock(job: Job): Outcome | undefined {
  const { file, span } = job;
  const whole = outward(span, pageSize());
  const length = whole.end - whole.start;
  if (length > 0 && !file.mapping) {
    file.mapping = { address: check(map(file.fd, whole.start, length), "mmap"), length };
    madvise(file.mapping.address, length, "random");
  }
  let isCut = false;
  for (const part of nextParts(job, WINDOW)) {
    const { start, end } = outward(part, pageSize());
    load(file, [part], span.end === file.size && length > WINDOW);
    const result = mlock(file.mapping!.address + start - whole.start, end - start);
    isCut = result < 0 && sizeNow(file) < part.end;
    if (result < 0 && !isCut) throw whyRefused(result, end - start);
  }
  if (!isCut && !isThrough(job)) return undefined;
  const { mapping } = file;
  file.mapping = undefined;
  const counts = { ...NONE, cached: isCut ? null : pagesOf(job.wanted) };
  return { ...conclude(job, counts, isCut ? "truncated" : undefined), mapping };
}

/** Lets the pages go. They stay cached, as any others. */
export function unlock(mapping: Mapping | undefined): void {
  if (mapping) unmap(mapping.address, mapping.length);
}
