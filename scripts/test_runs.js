// The test runs: which test files each one takes, and what it runs them on.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { join } from "node:path";
import { CACHE, executable, ROOT } from "./setup.js";

const ARM64_ROOT = "/usr/aarch64-linux-gnu";
const MUSL_LOADER = "/lib/ld-musl-x86_64.so.1";
const QEMU_USER = ["qemu-aarch64-static", `${ARM64_ROOT}/lib/libgcc_s.so.1`];
const QEMU_SYSTEM = ["root", "qemu-system-x86_64", "/bin/busybox", "cpio", "depmod", "apt-get"];

const FILES = fs.readdirSync(join(ROOT, "tests"), { recursive: true })
  .filter((name) => name.endsWith(".test.ts")).sort();

/** The test files that have one of these names, or are in a directory of that name. */
function named(names) {
  return FILES.filter((file) => file.split(/[/.]/).some((part) => names.split(" ").includes(part)));
}

const without = (files, others) => files.filter((file) => !others.includes(file));

const SUITE = without(FILES, named("guest systemd"));
const PACKAGING = named("container debian executable jsr npm servers toolchains");
const FEATURES = without(SUITE, PACKAGING);
/** What differs most between runtimes: FFI, threads, locks, the file functions and permissions. */
const PER_RUNTIME = named(
  "advice runtimes sys workers without_libc locks differences comparison entry_points",
);
/** These test logic that is the same on each runtime, so only Bun runs all of them. */
const SAME_EVERYWHERE = without(
  named(
    "cli core guard process simulation snapshot tree tree_lock hot_set rate decisions spare_memory",
  ),
  named("exec streams_commands wrapper guard_cache cache_tree").concat("cli/process.test.ts"),
);
const PORTABLE = named("fadvise variants residency");
const PER_FILE_SYSTEM = named(
  "evict prefetch residency read_uncached write_uncached copy_uncached",
).filter((file) => !file.startsWith("guard/"));
const ON_SLOW_DISK = [...PER_FILE_SYSTEM, ...named("many_readers rate")];
const IN_GUEST = [...PER_FILE_SYSTEM, ...named("guest fadvise snapshot lock_pages")];

/** Debian has no libstdc++ for musl. Its glibc build loads, given the few symbols musl lacks. */
function muslBun() {
  const directory = join(CACHE, "musl");
  fs.rmSync(directory, { recursive: true, force: true });
  fs.mkdirSync(directory);
  for (const name of ["libstdc++.so.6", "libgcc_s.so.1"]) {
    fs.symlinkSync(`/usr/lib/x86_64-linux-gnu/${name}`, join(directory, name));
  }
  const [source, shim] = [join(ROOT, "tests/programs/musl_shim.c"), "ld-linux-x86-64.so.2"];
  execFileSync("musl-gcc", ["-shared", "-fPIC", source, "-o", join(directory, shim)]);
  return [MUSL_LOADER, "--library-path", directory, executable("muslBun")];
}

const onArm64 = (build) => () => ["qemu-aarch64-static", "-L", ARM64_ROOT, executable(build)];
const script = (...args) => () => [executable("node"), "--no-warnings", ...args];

/** Deno's or Node's share of the suite. Of a file that is the same everywhere, it runs only what is marked as its own. */
function onOtherRuntime(name, command) {
  const othersFiles = SAME_EVERYWHERE.filter((file) => !mentions(file, `on("${name}")`));
  return {
    command,
    files: without(SUITE, othersFiles),
    quick: PER_RUNTIME,
    onlyOwn: SAME_EVERYWHERE,
  };
}

/** Tests on Bun, with their files on a mount of their own. */
function onFileSystem(type, ...needs) {
  return {
    wrapper: script("tests/support/on_file_system.ts", type),
    files: PER_FILE_SYSTEM,
    needs: ["root", ...needs],
  };
}

/** By name. A name starts with its runtime, and the command defaults to Bun. `quick` names the files that `npm test` takes. */
export const RUNS = {
  "bun-guest": {
    wrapper: script("tests/support/in_guest.ts"),
    files: IN_GUEST,
    needs: [...QEMU_SYSTEM, "cc", "exportfs", "mkfs.xfs", "smbd", "vmtouch"],
    // An emulated machine is never quiet, and is not booted a second time for that lane.
    lanes: ["guest"],
    env: () => ({ TEST_SELECTION: "quick" }),
  },
  "bun-systemd": {
    files: named("systemd"),
    needs: [...QEMU_SYSTEM, "/lib/systemd/systemd"],
    lanes: ["guest"],
  },
  "bun": { command: () => ["bun"], files: SUITE, quick: FEATURES },
  "deno": onOtherRuntime("deno", () => ["deno"]),
  "node": {
    ...onOtherRuntime("node", () => [executable("node")]),
    env: ({ library }) => ({
      NODE_COMPILE_CACHE: join(CACHE, "node-compile-cache"),
      TEST_LIBRARY: library,
    }),
  },
  "deno-arm64": { command: onArm64("arm64Deno"), files: PORTABLE, needs: QEMU_USER },
  "bun-arm64": { command: onArm64("arm64Bun"), files: PORTABLE, needs: QEMU_USER },
  "bun-musl": { command: muslBun, files: PORTABLE, needs: ["musl-gcc", MUSL_LOADER] },
  "bun-xfs": onFileSystem("xfs", "mkfs.xfs"),
  "bun-btrfs": onFileSystem("btrfs", "mkfs.btrfs"),
  "bun-overlayfs": onFileSystem("overlayfs"),
  "bun-fuse": onFileSystem("fuse", "bindfs", "/dev/fuse"),
  "bun-slow-disk": {
    ...onFileSystem("slow-disk", "cc", "pkg-config", "/usr/include/fuse3", "/dev/fuse"),
    files: ON_SLOW_DISK,
  },
};

/**
 * The passes over a run's files that make up a part of the tests. The parts `"quick"` and `"rest"`
 * together have each test of `"all"` exactly once.
 */
function passesOf({ files, quick = [] }, part) {
  const passes = {
    all: [{ files, selection: "all" }],
    quick: [{ files: quick, selection: "quick" }],
    rest: [
      { files: quick.filter((file) => mentions(file, ".slow(")), selection: "slow" },
      { files: without(files, quick), selection: "all" },
    ],
  };
  return passes[part].filter((pass) => pass.files.length > 0);
}

function mentions(file, words) {
  return fs.readFileSync(join(ROOT, "tests", file), "utf8").includes(words);
}

/** Cuts a part of a run into jobs, each of which is one process. A wrapper is started only once. */
export function jobsOf(name, part) {
  const { wrapper, lanes = ["shared", "quiet"] } = RUNS[name];
  return passesOf(RUNS[name], part).flatMap(({ files, selection }) =>
    lanes.flatMap((lane) => {
      const inLane = files.filter((file) => lane !== "quiet" || mentions(file, "a quiet machine"));
      const groups = wrapper ? [inLane] : inLane.map((file) => [file]);
      return groups.filter(({ length }) => length > 0)
        .map((files) => ({ name, files, selection, lane }));
    })
  );
}
