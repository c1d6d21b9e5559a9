// `on_file_system.ts TYPE COMMAND...` runs a command whose tests keep their files on a new mount.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { formatted, fuse, overlay } from "./mounts.ts";

const [type, command, ...args] = process.argv.slice(2);
process.on("SIGINT", () => {}); // The command gets it too, and the mount must still go.
// Without kernel_cache, the open that fincore makes would empty the cache that it is to measure.
using mount = type === "overlayfs"
  ? overlay()
  : type === "fuse"
  ? fuse("-o", "kernel_cache")
  : formatted(type, 2 ** 33);
const env = { ...process.env, PAGECACHE_SCRATCH: mount.path };
process.exitCode = spawnSync(command, args, { env, stdio: "inherit" }).status ?? 1;
