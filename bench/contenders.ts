// Finds or builds the programs that are timed.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { CACHE, executable, isInstalled, ROOT } from "../scripts/setup.js";

const DEBIAN = {
  vmtouch: "vmtouch",
  nocache: "nocache",
  fincore: "util-linux-extra",
  time: "time",
  rclone: "rclone",
  strace: "strace",
  cc: "gcc",
  "pkg-config": "pkg-config libfuse3-dev postgresql",
};

const missing = Object.keys(DEBIAN).filter((command) => !isInstalled(command));
if (missing.length > 0) {
  console.error(`The benchmark needs: apt-get install ${missing.map((c) => DEBIAN[c]).join(" ")}`);
  process.exit(1);
}

const make = (command, args, cwd) => execFileSync(command, args, { cwd, stdio: ["ignore", 2, 2] });

export const PAGECACHE = join(ROOT, "build/pagecache");
make(process.execPath, [join(ROOT, "scripts/build.js")]);
// Node and Deno take the package's JavaScript build, as they would from npm.
make(process.execPath, [join(ROOT, "scripts/bundle.js")]);

export const C_PEER = join(CACHE, "peer");
make("cc", ["-O2", join(ROOT, "bench/peer.c"), "-o", C_PEER]);

const JOB = join(ROOT, "bench/job.ts");

/** For each runtime, a function that gives the command for one of the jobs in job.ts. */
export const RUNTIMES = {
  Deno: (...args) => ["deno", "run", "--allow-all", JOB, ...args],
  Bun: (...args) => ["bun", JOB, ...args],
  Node: (...args) => [executable("node"), "--no-warnings", JOB, ...args],
};

export const onEach = (make) => Object.entries(RUNTIMES).flatMap((entry) => make(...entry));
