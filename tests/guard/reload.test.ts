// Some backup tools drop every page that they read. run puts the hot ones back.
import process from "node:process";
import { assertEquals, assertMatch } from "@std/assert";
import { memoryLimit } from "../support/cgroup.ts";
import { PAGECACHE, pagecache } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  fincore,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
  warmFile,
} from "../support/files.ts";
import { exec, started, untilCached } from "../support/processes.ts";
import { test } from "../support/test.ts";

const HOT = [8 * MiB, 24 * MiB];

/** Each is a script that reads the file `$1`, and may write to the directory `$2`. */
const TOOLS = {
  dd: 'dd if="$1" of=/dev/null bs=1M status=none; dd if="$1" iflag=nocache count=0 status=none',
  borg: 'export BORG_BASE_DIR="$2"; borg init -e none "$2/r"; borg create "$2/r::a" "$1"',
  rclone: 'rclone --config=/dev/null --quiet copy "$1" "$2"',
};

for (const [tool, script] of Object.entries(TOOLS)) {
  test(`the hot pages that ${tool} drops are cached afterwards`, [tool], () => {
    using file = coldFile(80 * MiB);
    using data = warmFile(HOT[1]);
    function command(directory) {
      // rclone's advice is not aligned, and so drops only pages that are in no large folio.
      const pages = [
        `skip=${HOT[0] / PAGE}`,
        `seek=${HOT[0] / PAGE}`,
        `count=${(HOT[1] - HOT[0]) / PAGE}`,
      ];
      sh(
        "dd",
        `if=${data.path}`,
        `of=${file.path}`,
        `bs=${PAGE}`,
        ...pages,
        "conv=notrunc,fdatasync",
      );
      return ["sh", "-ec", script, "sh", file.path, directory.path];
    }
    using first = tempDirectory();
    sh(...command(first));
    const [, left, pages] = /Resident Pages: (\d+)\/(\d+)/.exec(
      sh("vmtouch", "-p", HOT.join("-"), file.path),
    );
    assertEquals(left < pages / 2, true, "the tool drops nothing");
    makeCold(file.path);

    using second = tempDirectory();
    const { status, stderr } = pagecache(["run", "--strict", file.path, "--", ...command(second)]);
    assertEquals(status, 0, stderr);
    assertMatch(stderr, /put back [\d.]+ MiB that was cached before/);
    assertCached(file, HOT);
  });
}

test("they are back soon after the program has left the file", async () => {
  using file = coldFile(40 * MiB);
  file.warm(...HOT);
  const script = `${TOOLS.dd}; echo $$; exec sleep 600`;
  await using run = await started([
    ...PAGECACHE,
    "run",
    file.path,
    "--",
    "sh",
    "-c",
    script,
    "sh",
    file.path,
  ]);
  try {
    await untilCached(file.path, (HOT[1] - HOT[0]) / PAGE);
  } finally {
    process.kill(Number(run.printed.stdout));
  }
});

test(
  "hot pages that have no room are a shortfall for --strict",
  ["root", "a memory cgroup"],
  () => {
    using file = coldFile(260 * MiB);
    using group = memoryLimit(250 * MiB);
    sh("vmtouch", "-qt", file.path);
    const drop = ["dd", `if=${file.path}`, "iflag=nocache", "count=0", "status=none"];
    const { status, stderr } = exec([
      ...group.prefix,
      ...PAGECACHE,
      "run",
      "--strict",
      file.path,
      "--",
      ...drop,
    ]);
    assertEquals([status, fincore(file.path)], [125, 0]);
    assertMatch(stderr, /that was cached before has gone/);
  },
);

test("a PATH that never comes to exist is called that", () => {
  using directory = tempDirectory();
  const { status, stderr } = pagecache(["run", "bakup", "--", "true"], { cwd: directory.path });
  assertEquals(status, 0);
  assertMatch(
    stderr,
    /Cannot guard "bakup": it did not exist at the start and never came to exist/,
  );
});
