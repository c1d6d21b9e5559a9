// A memory limit for one child process, in a group of the test's own below the current one.
import fs from "node:fs";
import { join } from "@std/path";

export function ownMemoryGroup() {
  const groups = fs.readFileSync("/proc/self/cgroup", "utf8");
  const v1 = groups.match(/^\d+:memory:(.*)/m)?.[1];
  if (v1) return { path: join("/sys/fs/cgroup/memory", v1), limit: "memory.limit_in_bytes" };
  const path = join("/sys/fs/cgroup", groups.match(/^0::(.*)/m)?.[1] ?? "none");
  const control = join(path, "cgroup.subtree_control");
  if (fs.existsSync(control) && fs.readFileSync(control, "utf8").includes("memory")) {
    return { path, limit: "memory.max" };
  }
}

export function memoryLimit(bytes) {
  const { path, limit } = ownMemoryGroup();
  const group = fs.mkdtempSync(join(path, "pagecache-"));
  fs.writeFileSync(join(group, limit), `${bytes}`);
  return {
    prefix: ["sh", "-c", `echo $$ > ${group}/cgroup.procs && exec "$@"`, "sh"],
    [Symbol.dispose]: () => fs.rmdirSync(group),
  };
}
