// File systems, sandboxes and older systems that behave differently from this machine.
import fs from "node:fs";
import { dirname } from "node:path";
import process from "node:process";
import { assertEquals, assertMatch } from "@std/assert";
import { executable, isInstalled, ROOT } from "../../scripts/setup.js";
import { memoryLimit } from "../support/cgroup.ts";
import { MAIN, PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import { coldFile, fincore, MiB, sh, tempDirectory } from "../support/files.ts";
import { fuse, slowDisk } from "../support/mounts.ts";
import { evaluate, exec, failing, output, pause, traced } from "../support/processes.ts";
import { on, RUNTIME, skip, test } from "../support/test.ts";

test("output to FUSE is synced only if that is asked for", ["root", "bindfs", "strace"], () => {
  using file = coldFile(40 * MiB);
  using mount = fuse();
  const out = `${mount.path}/out`;
  const syncs = (args) =>
    traced("fsync,fdatasync", (prefix) => {
      output(["sh", "-c", `${quoted([...prefix, "-y", ...PAGECACHE])} ${args}`]);
    }).filter((line) => line.includes(mount.path)).length;
  const lines = [
    `cat ${file.path} > ${out}`,
    `copy ${file.path} ${out}`,
    `copy --sync ${file.path} ${out}`,
  ];
  assertEquals(lines.map(syncs), [0, 0, 2]);
  sh("cmp", file.path, out);
});

test("a bind-mounted file is written in place where statx is refused", ["root", "cc"], () => {
  using directory = tempDirectory();
  const [from, real, point] = ["from", "real", "point"].map((name) => directory.write(name, name));
  const bound = [
    "unshare",
    "--mount",
    "sh",
    "-c",
    `mount --bind ${real} ${point} && exec "$@"`,
    "sh",
  ];
  printed(["copy", from, point], { prefix: [...bound, ...failing("statx", "EPERM")] });
  assertEquals(fs.readFileSync(real, "utf8"), "from");
});

test(
  "a directory that cannot be synced is no failure, unlike one that fails to",
  ["strace"],
  () => {
    using file = coldFile(MiB);
    using directory = tempDirectory();
    const failingWith = (code) => [
      ...["strace", "-fqq", "-o/dev/null", "-P", directory.path],
      ...["--trace=fsync", `--inject=fsync:error=${code}`],
    ];
    for (const args of [["snapshot", file.path, "-o"], ["copy", "--sync", file.path]]) {
      const status = (code) =>
        pagecache([...args, directory.at("out")], { prefix: failingWith(code) }).status;
      assertEquals([status("EINVAL"), status("EIO")], [0, 1]);
    }
  },
);

test("without MADV_POPULATE_READ, a stream that stops early leaves no readahead", [
  "root",
  "cc",
  "pkg-config",
], async () => {
  // Requests are slow, so that some are surely in flight at the end.
  using disk = slowDisk({ delayMs: 20, readaheadKiB: 2048 });
  const { path } = coldFile(64 * MiB, disk.path);
  const prefix = [...failing("populate_read", "EINVAL"), ...failing("cachestat", "ENOSYS")];
  for (const amount of [MiB, 20 * MiB]) {
    const body = `let size = 0;
      for await (const chunk of lib.readUncached("${path}")) {
        size += chunk.length;
        if (size >= ${amount}) break;
      }`;
    evaluate(body, { prefix });
    await pause(200);
    assertEquals(fincore(path), 0);
  }
});

test("lock heeds the limit of a parent cgroup that cannot be seen", ["root", "cgroup v1"], () => {
  using file = coldFile(0);
  fs.truncateSync(file.path, 400 * MiB);
  using parent = memoryLimit(256 * MiB);
  using child = memoryLimit(undefined, parent.path);
  const line = `mount --bind ${child.path} /sys/fs/cgroup/memory && exec "$@"`;
  const prefix = [...child.prefix, "unshare", "--mount", "sh", "-c", line, "sh"];
  const { status, stderr } = pagecache(["lock", file.path], { prefix });
  assertEquals([status, fincore(file.path)], [1, 0]);
  assertMatch(stderr, /memory.*ENOMEM/);
});

if (RUNTIME === "bun" && !isInstalled("micromamba") && process.env.TEST_SELECTION !== "quick") {
  skip("run on glibc 2.17", "that glibc comes from conda-forge, by micromamba");
} else {
  on("bun").slow("run works on glibc 2.17", () => {
    using directory = tempDirectory();
    const loader = executable("oldGlibc");
    const bun = [loader, "--library-path", dirname(loader), process.execPath];
    const { status } = exec([...bun, MAIN, "run", directory.path, "--", "sh", "-c", "exit 42"]);
    assertEquals(status, 42);
  });
}

on("bun")("no published source has a triple-slash directive, which JSR refuses", () => {
  const { stdout } = exec(["grep", "-rlE", "^/// *<reference", "mod.ts", "runtimes", "src"], {
    cwd: ROOT,
  });
  assertEquals(stdout, "");
});
