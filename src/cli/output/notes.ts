/** The sentences that explain a report. Each function returns those that apply, if any. */
import type { Reason } from "../../core/pages/cache_change.ts";
import type { CgroupFigures } from "../../process/process_status.ts";
import type { RestoreTotal } from "../../snapshot/restore_types.ts";
import type { TreeTotal } from "../../tree/results.ts";
import type { Input } from "../args/options.ts";
import type { Listing } from "./listing.ts";
import { formatCount, formatPages } from "./sizes.ts";

const REASONS: Readonly<Record<Reason, string>> = {
  "dirty": "not written to disk yet. Evict again, without --no-flush.",
  "in-use": "mapped or in use by a process.",
  "dirty-or-in-use": "not written to disk yet, or in use. Evict again, without --no-flush.",
  "shared-page": "shares a page or folio with data outside the range. Widen the range.",
  "memory-backed": "on a memory-backed file system such as tmpfs, the cached pages are the file.",
  "no-room": "read, but there was no room in memory to keep it.",
  "reclaimed": "read again and again, but something kept dropping it, with memory to spare.",
  "not-kept": "a block device keeps its cache only while some process has it open, and a mount " +
    "that never caches, such as 9p with cache=none, keeps none.",
  "own-cache": "on FUSE or ZFS, whose own cache is neither seen nor reached. On FUSE the next " +
    "open may also empty the kernel's.",
  "over-budget": "left out, as the budget was spent.",
  "truncated": "the file shrank meanwhile.",
};

/** Says by how much the work fell short, and why. */
export function shortfallNotes({ shortfalls }: Listing, input: Input): string[] {
  return [...shortfalls].map(([reason, { files, pages }]) => {
    const count = formatCount(files, "file");
    const start = reason === "own-cache"
      ? count
      : `Short by ${formatPages(pages, input)} of ${count}`;
    return `${start}: ${REASONS[reason]}`;
  });
}

/** Says why the state of some files is not known. */
export function unknownFilesNote(files: number): string {
  return `${formatCount(files, "file")} unknown: the kernel shows what is cached only to a ` +
    "file's owner, or to those who may write it, and not on FUSE or ZFS.";
}

/** Says why the state is not known of those files of a report that no other note explains. */
export function unknownNotes(total: TreeTotal, { shortfalls }: Listing): string[] {
  const files = total.unknown - (shortfalls.get("own-cache")?.files ?? 0);
  return files > 0 ? [unknownFilesNote(files)] : [];
}

/** Says which files, or which processes, could not be taken as they were asked for. */
export function changeNotes(total: TreeTotal, input: Input): string[] {
  const { missing, shrunk, stayed, unreadable } = total as Partial<RestoreTotal & CgroupFigures>;
  const notes: string[] = [];
  if (missing) notes.push(`${formatCount(missing, "file")} gone since the snapshot.`);
  if (shrunk) notes.push(`${formatCount(shrunk, "file")} shrunk since the snapshot.`);
  if (stayed) {
    notes.push(
      `${
        formatPages(stayed, input)
      } that was not recorded stayed: it is locked, mapped or memory-backed.`,
    );
  }
  if (unreadable) {
    const processes = formatCount(unreadable, "process", "processes");
    notes.push(`${processes} could not be read. Run as root, outside any container, to see all.`);
  }
  return notes;
}

/** Says how many files the table leaves out, unless the user asked for that. */
export function unlistedNotes(total: TreeTotal, listed: number, input: Input): string[] {
  if (listed >= total.files || input.summary || input.top !== undefined) return [];
  const count = formatCount(total.files - listed, "more file");
  return [`${count} with no more cached than these. Use --all to list every file.`];
}

/** Says that the figures are about a range. */
export function rangeNotes(total: TreeTotal, { offset, length }: Input): string[] {
  if (offset === undefined && length === undefined) return [];
  return [`All but SIZE is about the range only: ${formatCount(total.pages, "page")}.`];
}

/** Says how much cache is charged to a cgroup, to compare with what its listed files have. */
export function cgroupNotes(total: TreeTotal, input: Input): string[] {
  const { processes, charged } = total as Partial<CgroupFigures>;
  if (processes === undefined) return [];
  const group = `The cgroup has ${formatCount(processes, "process", "processes")}`;
  if (typeof charged !== "number") {
    return [`${group}, and no memory controller to count its cache.`];
  }
  return [
    `${group}, and ${formatPages(charged, input)} of cache is charged to it. That includes files ` +
    "that they have closed, but not pages that another group loaded first.",
  ];
}
