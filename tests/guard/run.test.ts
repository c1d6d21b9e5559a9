// run, and status --pid: the two commands that look at another process.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { PAGECACHE, pagecache, printed, quoted, report } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  coldFiles,
  fincore,
  GiB,
  MiB,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { peakFootprint } from "../support/footprint.ts";
import { compiled, exec, outputAsync, start, UNPRIVILEGED, until } from "../support/processes.ts";
import { on, RUNTIME, test } from "../support/test.ts";

test("tar, rsync and cp leave the cache as it was, in new files too", ["rsync"], () => {
  using file = coldFile(48 * MiB);
  using directory = tempDirectory();
  const from = file.directory.path;
  const programs = {
    "all.tar": ["tar", "cf", "all.tar", from],
    "synced/data.bin": ["rsync", "-a", `${from}/`, "synced"],
    "copied/data.bin": ["cp", "-r", from, "copied"],
  };
  for (const [made, program] of Object.entries(programs)) {
    file.warm(8 * MiB + PAGE, 9 * MiB);
    const { status, stderr } = pagecache(["run", from, made.split("/")[0], "--", ...program], {
      cwd: directory.path,
    });
    assertEquals([status, fincore(directory.at(made))], [0, 0]);
    assertMatch(stderr, /pagecache: dropped .* MiB/);
    assertCached(file, [8 * MiB + PAGE, 9 * MiB]);
  }
});

for (const call of ["read", "pread"]) {
  test.slow(`it tidies behind a static program's ${call}, and not in front`, ["cc"], async () => {
    using file = coldFile(GiB);
    const reader = [
      "sh",
      "-c",
      `${compiled("paced_reader", "cc", "-static")} ${call} ${file.path}; :`,
    ];
    let read;
    const peak = await peakFootprint(file.directory.path, async () => {
      read = Number(await outputAsync([...PAGECACHE, "run", file.directory.path, "--", ...reader]));
    });
    assert(peak > 0 && peak <= 128, `${peak} MiB`);
    assert(read >= GiB && read < 1.03 * GiB, `${read} bytes came from the disk`);
    assertEquals(fincore(file.path), 0);
  });
}

on("bun").slow("it tidies files that are open only for a moment", async () => {
  using files = coldFiles(500, MiB);
  const script = `for f in ${files.path}/*; do cat $f > /dev/null; sleep 0.004; done`;
  await using run = start([...PAGECACHE, "run", files.path, "--", "sh", "-c", script]);
  let [peak, isOver] = [0, false];
  run.exited.then(() => isOver = true);
  await until(() => (peak = Math.max(peak, files.cached()), isOver));
  assert(peak > 0 && peak * PAGE <= 128 * MiB, `${peak} pages`);
  assertEquals(files.cached(), 0);
});

test("streams, arguments, the environment and the exit status pass through", () => {
  using directory = tempDirectory();
  const run = (program, options) =>
    pagecache(["run", "-q", ".", "--", ...program], { cwd: directory.path, ...options });
  const env = { ...process.env, MINE: "kept" };
  const script = 'cat; echo "$MINE" "$@"; echo error >&2; exit 42';
  const { status, stdout, stderr } = run(["sh", "-c", script, "sh", "$HOME; *", "--help", "--"], {
    input: "in ",
    env,
  });
  assertEquals([status, stdout, stderr], [42, "in kept $HOME; * --help --\n", "error\n"]);
  const inherited = `${
    quoted(PAGECACHE)
  } run -q ${directory.path} -- cat <(echo one) /dev/fd/3 3<<<two`;
  assertEquals(exec(["bash", "-c", inherited]).stdout, "one\ntwo\n");
  directory.write("plain", "");
  assertEquals([["no-such-program"], ["./plain"], ["./"]].map((words) => run(words).status), [
    127,
    126,
    126,
  ]);
  for (const name of ["TERM", "PIPE", "KILL"]) {
    assertEquals(run(["sh", "-c", `kill -${name} $$`]).signal, `SIG${name}`);
  }
  assertEquals(pagecache(["run", ".", "true"]).status, 2);
  assertMatch(run(["cat", "/proc/self/status"]).stdout, /SigBlk:\t0+\nSigIgn:\t0+\n/);
});

test("a signal reaches the program, and the tidying still follows", async () => {
  using file = coldFile(4 * MiB);
  for (const signal of ["TERM", "HUP", "USR2"]) {
    const script =
      `trap 'cat ${file.path} >/dev/null; exit 7' ${signal}; echo ready; while :; do sleep 0.05; done`;
    await using run = start([...PAGECACHE, "run", file.path, "--", "sh", "-c", script]);
    const said = run.listen();
    await until(() => said.stdout);
    process.kill(run.child.pid, `SIG${signal}`);
    assertEquals([await run.exited, fincore(file.path)], [[7, null], 0]);
  }
});

// Node forgets that as it starts.
(RUNTIME === "node" ? () => {} : test)("a signal that is ignored stays so for the program", () => {
  using directory = tempDirectory();
  const line = `nohup ${quoted(PAGECACHE)} run ${directory.path} -- grep SigIgn /proc/self/status`;
  assertMatch(exec(["sh", "-c", line]).stdout, /0001\n/);
});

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
