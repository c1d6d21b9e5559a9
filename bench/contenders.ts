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
  curl: "curl",
  wrk: "wrk",
  rsync: "rsync",
  restic: "restic",
  borg: "borgbackup",
  rg: "ripgrep",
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
// The runtimes take the package's JavaScript build, as they would from npm.
make(process.execPath, [join(ROOT, "scripts/bundle.js")]);

/** `BASELINE` in the environment names another checkout, whose build then takes part in some contests. */
export const BASELINE = process.env.BASELINE;

export const C_PEER = join(CACHE, "peer");
make("cc", ["-O2", join(ROOT, "bench/peer.c"), "-o", C_PEER]);

export const RUNTIMES = {
  Deno: {
    run: ["deno", "run", "--allow-all"],
    preload: ["--preload", "dist/src/follow/register.js"],
  },
  Bun: { run: ["bun"], preload: ["--preload", "dist/src/follow/register.js"] },
  Node: {
    run: [executable("node"), "--no-warnings"],
    preload: ["--import", "dist/src/follow/register.js"],
  },
};

const commandFor = (run, script) => (...args) => [...run, join(ROOT, script), ...args];

/** Calls `make` with each runtime's name, and a function that gives the command for a job of job.ts. */
export const onEach = (make) =>
  Object.entries(RUNTIMES).flatMap(([name, { run }]) =>
    make(name, commandFor(run, "bench/job.ts"))
  );

export const onBun = commandFor(RUNTIMES.Bun.run, "bench/job.ts");

/** For each runtime, two such functions for unchanged.ts. */
export const UNCHANGED = Object.fromEntries(
  Object.entries(RUNTIMES).map(([name, { run, preload: [flag, module] }]) => [name, {
    bare: commandFor(run, "bench/unchanged.ts"),
    preloaded: commandFor([...run, flag, join(ROOT, module)], "bench/unchanged.ts"),
    baseline: BASELINE && commandFor([...run, flag, join(BASELINE, module)], "bench/unchanged.ts"),
  }]),
);
