// The command as a Unix process, and the package under restrictions.
import fs from "node:fs";
import process from "node:process";
import { assertEquals } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import { PAGECACHE, report } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  coldFiles,
  fincore,
  isWritingIn,
  MiB,
  opened,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { compiled, evaluate, failing, output, pause, start, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

on("bun")("under nohup, the executable finishes its copy after SIGHUP", async () => {
  using directory = tempDirectory();
  using build = tempDirectory();
  output(["node", `${ROOT}/scripts/build.js`, build.at("pagecache")]);
  await using copy = start(["nohup", build.at("pagecache"), "copy", "-", directory.at("out")]);
  copy.child.stdin.write("before ");
  await until(() => isWritingIn(directory.path, copy.child.pid));
  process.kill(copy.child.pid, "SIGHUP");
  await pause(400);
  copy.child.stdin.end("after");
  assertEquals([await copy.exited, fs.readFileSync(directory.at("out"), "utf8")], [
    [0, null],
    "before after",
  ]);
});

test.slow("a signal ends the command while its output is blocked", async () => {
  using files = coldFiles(3000, 100);
  using directory = tempDirectory();
  sh("mkfifo", directory.at("pipe"));
  const missing = Array.from({ length: 3000 }, (_, i) => `missing-${i}`);
  const commands = [["status", "--all", "--json", files.path], ["cat", ...files.paths], [
    "cat",
    ...missing,
  ], ["snapshot", files.path]];
  for (const args of commands) {
    using _stalled = opened(directory.at("pipe"), "r+");
    await using command = start(["sh", "-c", 'exec "$@" >pipe 2>&1', "sh", ...PAGECACHE, ...args], {
      cwd: directory.path,
    });
    await pause(1500);
    process.kill(command.child.pid, "SIGTERM");
    assertEquals(await Promise.race([command.exited, pause(3000)]), [null, "SIGTERM"], args[0]);
  }
});

test("a signal ends a command that is stuck in the kernel, and leaves no temporary file", [
  "strace",
], async () => {
  using file = coldFile(MiB);
  using directory = tempDirectory();
  const stuck = [
    "strace",
    "-fqqo/dev/null",
    "--seccomp-bpf",
    "-efsync",
    "-einject=fsync:delay_enter=4s",
  ];
  for (const args of [["copy", "--sync", file.path], ["snapshot", file.path, "-o"]]) {
    const announce = ["sh", "-c", 'echo $$; exec "$@"', "sh"];
    await using tracer = start([...stuck, ...announce, ...PAGECACHE, ...args, directory.at("out")]);
    const printed = tracer.listen();
    await until(() => printed.stdout && fs.readdirSync(directory.path).length === 1);
    await pause(300);
    process.kill(Number(printed.stdout), "SIGTERM");
    await until(() => fs.readdirSync(directory.path).length === 0, 2500);
    assertEquals([await tracer.exited, fs.readdirSync(directory.path)], [[null, "SIGTERM"], []]);
  }
});

const STREAMS = `await lib.copyUncached("data.bin", "copy");
  await lib.readUncached("data.bin").pipeTo(lib.writeUncached("piped", { atomic: true }));
  return lib.isSupported();`;

function assertStreamed({ path, directory }) {
  for (const name of ["copy", "piped"]) sh("cmp", path, directory.at(name));
}

test("streams work where statx is refused", ["cc"], () => {
  for (const code of ["ENOSYS", "EPERM"]) {
    using file = coldFile(9 * MiB);
    evaluate(STREAMS, { prefix: failing("statx", code), cwd: file.directory.path });
    assertEquals(fincore(file.path), 0);
    assertStreamed(file);
  }
});

test("mincore is not called where a filter would kill for it", ["cc", "cachestat"], () => {
  using file = coldFile(24 * MiB);
  const hot = [[PAGE, 3 * PAGE], [9 * MiB, 10 * MiB]];
  for (const region of hot) file.warm(...region);
  const options = { prefix: [compiled("fail_call"), "mincore", "kill"], cwd: file.directory.path };
  evaluate(STREAMS, options);
  assertPages(
    evaluate('return lib.cachedRanges("data.bin");', options),
    hot.map(([offset, end]) => ({ offset, length: end - offset })),
  );
  assertPages(report(["status", "data.bin"], options).total.cached, 2 + MiB / PAGE);
  assertCached(file, ...hot);
  assertStreamed(file);
});
