/** How much memory the page cache can have: the machine's, within the limits of our cgroups. */
import { Buffer } from "node:buffer";
import { read } from "./io.ts";
import { close, tryOpen } from "./open.ts";
import { decodePath } from "./path_bytes.ts";

/** In bytes. */
export interface Memory {
  /** What is unused. */
  readonly free: number;
  /** That, and the cached pages that could give way. */
  readonly room: number;
}

const CGROUPS = [{
  line: /^\d+:memory:(.*)/m,
  mount: "/sys/fs/cgroup/memory",
  limits: ["memory.limit_in_bytes"],
  usage: "memory.usage_in_bytes",
}, {
  line: /^0::(.*)/m,
  mount: "/sys/fs/cgroup",
  limits: ["memory.max", "memory.high"],
  usage: "memory.current",
}];

/** A file of the kernel's, or "" if it cannot be read. Deno's own reads would need `--allow-all`. */
export function kernelText(path: string): string {
  const fd = tryOpen(path, 0);
  if (fd < 0) return "";
  const [parts, part]: [Buffer[], Buffer] = [[], Buffer.allocUnsafe(4096)];
  for (let size; (size = read(fd, part, null)) > 0;) {
    parts.push(Buffer.from(part.subarray(0, size)));
  }
  close(fd);
  return decodePath(Buffer.concat(parts));
}

/** The number after a name at the start of a line, or NaN. */
export function field(text: string, name: string): number {
  return Number(new RegExp(`^${name}:?\\s+(\\d+)`, "m").exec(text)?.[1]);
}

/** What there is now. Where the kernel does not say, there is no end of it. */
export function memory(): Memory {
  const machine = kernelText("/proc/meminfo");
  const groups = kernelText("/proc/self/cgroup");
  let free = field(machine, "MemFree") * 1024 || Infinity;
  let room = field(machine, "MemAvailable") * 1024 || Infinity;
  for (const { line, mount, limits, usage } of CGROUPS) {
    // Every group above ours limits it too. In a container, only the top one may be mounted.
    for (const parts = line.exec(groups)?.[1]?.split("/") ?? []; parts.length > 0; parts.pop()) {
      const file = (name: string): string => kernelText(`${mount}${parts.join("/")}/${name}`);
      const limit = Math.min(...limits.map((name) => parseInt(file(name)) || Infinity));
      if (limit >= 2 ** 62) continue;
      const stat = file("memory.stat");
      const unused = limit - Number(file(usage));
      const cache = (name: string): number =>
        field(stat, `total_${name}`) || field(stat, name) || 0;
      free = Math.min(free, unused);
      room = Math.min(room, unused + cache("active_file") + cache("inactive_file"));
    }
  }
  return { free, room };
}
