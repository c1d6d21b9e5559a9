// `on_file_system.ts TYPE COMMAND...` runs a command whose tests keep their files on a new mount.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { formatted, fuse, overlay, slowDisk } from "./mounts.ts";

const MOUNTS = {
  "overlayfs": overlay,
  // Without kernel_cache, the open that fincore makes would empty the cache that it is to measure.
  "fuse": () => fuse("-o", "kernel_cache"),
  "slow-disk": slowDisk,
};

const [type, command, ...args] = process.argv.slice(2);
process.on("SIGINT", () => {}); // The command gets it too, and the mount must still go.
using mount = (MOUNTS[type] ?? (() => formatted(type, 2 ** 33)))();
const env = { ...process.env, PAGECACHE_SCRATCH: mount.path };
process.exitCode = spawnSync(command, args, { env, stdio: "inherit" }).status ?? 1;
