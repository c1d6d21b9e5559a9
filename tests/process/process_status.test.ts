// status --pid and status --cgroup.
import fs from "node:fs";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { memoryLimit } from "../support/cgroup.ts";
import { pagecache, printed, report } from "../support/command.ts";
import {
  coldFile,
  coldFiles,
  fincore,
  MiB,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { formatted, loopDevice } from "../support/mounts.ts";
import { compiled, start, started, UNPRIVILEGED, until } from "../support/processes.ts";
import { assertAtLeast } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("status --pid lists open, mapped and deleted files, once each", ["cc"], async () => {
  using mapped = warmFile(MiB);
  using open = coldFile(2 * MiB);
  using deleted = warmFile(3 * MiB);
  const script =
    `exec 3<${open.path} 4<${open.path} 5<${deleted.path} 6<${open.directory.path} "$@"`;
  await using holder = start([
    "sh",
    "-c",
    script,
    "sh",
    ...UNPRIVILEGED,
    compiled("hold_mapping"),
    mapped.path,
  ]);
  const said = holder.listen();
  await until(() => said.stdout);
  fs.rmSync(deleted.path);
  for (const prefix of [[], UNPRIVILEGED]) {
    const { files } = report(["status", "--pid", `${holder.child.pid}`], { prefix });
    const facts = ({ path }) =>
      files.filter((file) => file.path === path).map(({ cached, state }) => [cached, state]);
    assertEquals([mapped, open, deleted].map(facts), [[[256, undefined]], [[0, undefined]], [[
      768,
      "deleted",
    ]]]);
    assert(files.some(({ path }) => path.endsWith("/libc.so.6")));
  }
  assertMatch(
    printed(["status", "--pid", `${holder.child.pid}`, "--include", "*.bin"]),
    /\(deleted\)[^]*total: 3 files/,
  );
  holder.child.kill();
  await holder.exited;
  const { status, stderr } = pagecache(["status", "--pid", `${holder.child.pid}`]);
  assertEquals([status, /no such process/.test(stderr)], [1, true]);
});

test(
  "status --pid sees into another mount namespace, but not another user",
  ["root", "cc"],
  async () => {
    using directory = tempDirectory();
    const inner = directory.at("inner");
    const script =
      `mount -t tmpfs x ${directory.path}; head -c 8192 /dev/zero > ${inner}; exec "$1" ${inner}`;
    await using holder = start([
      "unshare",
      "--mount",
      "sh",
      "-c",
      script,
      "sh",
      compiled("hold_mapping"),
    ]);
    const said = holder.listen();
    await until(() => said.stdout);
    const args = ["status", "--pid", `${holder.child.pid}`, "--include", "inner"];
    assertEquals(report(args).files.map(({ path, cached, state }) => [path, cached, state]), [[
      inner,
      2,
      undefined,
    ]]);
    assertEquals(sh("ls", directory.path), "");
    const { status, stdout, stderr } = pagecache(args, { prefix: UNPRIVILEGED });
    assertEquals([status, stdout, /not ours/.test(stderr)], [1, "", true]);
  },
);

const holding = (paths, prefix = []) => {
  const redirects = paths.map((path, index) => `${3 + index}< ${path}`).join(" ");
  return started([...prefix, "sh", "-c", `exec ${redirects}; echo ready; exec sleep 600`]);
};

test("status --pid lists a block device that is open", ["root"], async () => {
  using image = coldFile(4 * MiB);
  using device = loopDevice(image.path);
  await using holder = await holding([device.path]);
  const { files } = report(["status", "--pid", `${holder.pid}`, "--include", "loop*"]);
  assertEquals(files.map(({ path, size }) => [path, size]), [[device.path, 4 * MiB]]);
});

test("with several --pid, a file counts once, and a missing process stops no other", async () => {
  using files = coldFiles(3, MiB);
  await using first = await holding(files.paths.slice(0, 2));
  await using second = await holding(files.paths.slice(1));
  const pids = [first.pid, second.pid, 999_999_999, first.pid].map((pid) => `--pid=${pid}`);
  const { status, stdout } = pagecache([
    "status",
    "--json",
    ...pids,
    "--include",
    `${files.path}/*`,
  ]);
  const { files: listed, errors } = JSON.parse(stdout);
  assertEquals([status, listed.map(({ path }) => path)], [1, files.paths]);
  assertEquals(errors.map(({ code }) => code), ["ESRCH"]);
});

test("status --cgroup lists the files of nested groups, beside what is charged", [
  "root",
  "a memory cgroup",
], async () => {
  using files = coldFiles(4, 4 * MiB);
  const [outerFile, innerFile, closed, outside] = files.paths;
  using outer = memoryLimit();
  using inner = memoryLimit(undefined, outer.path);
  await using _outer = await holding([outerFile], [...outer.prefix, ...UNPRIVILEGED]);
  await using _inner = await holding([innerFile], inner.prefix);
  await using _outside = await holding([outside]);
  sh(...inner.prefix, "sh", "-c", `cat ${innerFile} ${closed} > /dev/null`);
  const args = ["status", "--cgroup", outer.path, "--include", `${files.path}/*`];

  const { files: listed, total } = report(args);
  assertEquals(listed.map(({ path, cached }) => [path, cached]), [[outerFile, 0], [
    innerFile,
    fincore(innerFile),
  ]]);
  assertEquals([total.processes, total.unreadable], [2, 0]);
  assertAtLeast(total.charged, 7 * MiB / PAGE);
  assert(total.charged < 12 * MiB / PAGE, `${total.charged} pages`);
  assertMatch(
    printed(args),
    /total: 2 files\nThe cgroup has 2 processes, and .* MiB of cache is charged/,
  );

  const { status, stdout, stderr } = pagecache([...args, "--json"], { prefix: UNPRIVILEGED });
  const partial = JSON.parse(stdout).total;
  assertEquals([status, partial.files, partial.processes, partial.unreadable], [0, 1, 1, 1]);
  assertMatch(stderr, /1 process could not be read/);
});

test("processes that end meanwhile are skipped", ["root", "a memory cgroup"], async () => {
  using file = warmFile(MiB);
  using group = memoryLimit();
  const loop =
    `echo ready; while [ -e ${file.path} ]; do for i in 1 2 3 4; do sleep 0.01 & done; wait; done`;
  await using spawner = await started([
    ...group.prefix,
    "sh",
    "-c",
    `exec 3< ${file.path}; ${loop}`,
  ]);
  for (let run = 0; run < 5; run++) {
    const { files, errors } = report(["status", "--cgroup", group.path]);
    assertEquals([files.filter(({ path }) => path === file.path).length, errors], [1, []]);
  }
  fs.rmSync(file.path);
  await spawner.exited;
});

test("a directory that is no cgroup is refused", () => {
  using directory = tempDirectory();
  directory.write("cgroup.procs", "1\n");
  const { status, stdout, stderr } = pagecache(["status", "--cgroup", directory.path]);
  assertEquals([status, stdout], [1, ""]);
  assertMatch(stderr, /not the directory of a cgroup/);
  assertEquals(pagecache(["status", "--cgroup", directory.path, "--pid", "1"]).status, 2);
});

test("two mapped files with one inode number, in two subvolumes, are both listed", [
  "root",
  "btrfs",
  "cc",
], async () => {
  using disk = formatted("btrfs");
  const libraries = ["one", "two"].map((name) => {
    sh("btrfs", "subvolume", "create", `${disk.path}/${name}`);
    sh("cc", "-shared", "-xc", "/dev/null", "-o", `${disk.path}/${name}/library.so`);
    return `${disk.path}/${name}/library.so`;
  });
  assertEquals(fs.statSync(libraries[0]).ino, fs.statSync(libraries[1]).ino);
  await using holder = await started([
    "env",
    `LD_PRELOAD=${libraries.join(":")}`,
    "sh",
    "-c",
    "echo ready; read line",
  ]);
  const { files } = report(["status", "--pid", `${holder.pid}`, "--include", "library.so"]);
  assertEquals(files.map(({ path }) => path).sort(), libraries);
});
