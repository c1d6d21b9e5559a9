// A memory limit for one child process, in a group of the test's own.
import fs from "node:fs";
import { join } from "@std/path";

/** The nearest group, from our own upwards, whose children can have a memory limit. */
export function ownMemoryGroup() {
  const groups = fs.readFileSync("/proc/self/cgroup", "utf8");
  const v1 = groups.match(/^\d+:memory:(.*)/m)?.[1];
  if (v1) return { path: join("/sys/fs/cgroup/memory", v1), limit: "memory.limit_in_bytes" };
  // In version 2, only the machine's root group can have both processes and such children.
  const names = groups.match(/^0::(.*)/m)?.[1].split("/") ?? [];
  for (let depth = names.length; depth > 0; depth--) {
    const path = join("/sys/fs/cgroup", ...names.slice(0, depth));
    const control = join(path, "cgroup.subtree_control");
    if (fs.existsSync(control) && fs.readFileSync(control, "utf8").includes("memory")) {
      return { path, limit: "memory.max" };
    }
  }
}

/** A prefix under which a command runs in a cgroup. */
export function inGroup(path) {
  return ["sh", "-c", `echo $$ > ${path}/cgroup.procs && exec "$@"`, "sh"];
}

/** A new group, with a limit if one is given. It is removed when the test is over. */
export function memoryLimit(bytes, parent = ownMemoryGroup().path) {
  const path = fs.mkdtempSync(join(parent, "pagecache-"));
  fs.chmodSync(path, 0o755);
  if (bytes !== undefined) fs.writeFileSync(join(path, ownMemoryGroup().limit), `${bytes}`);
  return { path, prefix: inGroup(path), [Symbol.dispose]: () => fs.rmdirSync(path) };
}

/** A new group in which `pids.max` can be set. It is removed when the test is over. */
export function taskLimit() {
  const v1 = fs.readFileSync("/proc/self/cgroup", "utf8").match(/^\d+:pids:(.*)/m)?.[1];
  return memoryLimit(undefined, v1 ? join("/sys/fs/cgroup/pids", v1) : undefined);
}
