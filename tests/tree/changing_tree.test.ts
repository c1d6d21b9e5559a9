// Walks of a tree whose files come, go and change.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { cacheTree } from "../../mod.ts";
import { churning } from "../support/churn.ts";
import { pagecache } from "../support/command.ts";
import { coldFiles, contents, fincore, MiB, PAGE, sh, tempDirectory } from "../support/files.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("files and directories that come and go are no failure, unlike a missing path", async () => {
  using directory = tempDirectory();
  await using _churn = await churning(directory.at("tree"));
  for (let run = 0; run < 4; run++) {
    for (const args of [["snapshot", "-o", "saved"], ["prefetch"], ["evict"], ["status"]]) {
      const { status, stderr } = pagecache([...args, "-q", "tree"], { cwd: directory.path });
      assertEquals([args[0], status, stderr], [args[0], 0, ""]);
    }
  }
  const { status, stderr } = pagecache(["prefetch", "tree", "missing"], { cwd: directory.path });
  assertEquals(status, 1);
  assertMatch(stderr, /"missing".*ENOENT/);
});

test("a file that changes between being found and being opened is taken as it is then", async () => {
  using files = coldFiles(5, 2 * MiB);
  const [grown, shrunk, ...replaced] = files.paths;
  files.write("small", "x");
  function change() {
    fs.appendFileSync(grown, contents(0, MiB));
    fs.truncateSync(shrunk, MiB);
    for (const path of replaced) fs.rmSync(path);
    fs.mkdirSync(replaced[0]);
    sh("mkfifo", replaced[1]);
    fs.symlinkSync(grown, replaced[2]);
  }
  // Large files are left until the small one is done.
  const onFile = ({ path }) => path.endsWith("small") && change();
  const total = await cacheTree("prefetch", files.path, { onFile });
  const pages = 4 * MiB / PAGE + 1;
  assertEquals([total.files, total.pages], [3, pages]);
  assertPages(total.after, pages);
  assertEquals(total.reason, undefined);
  assertPages([fincore(grown), fincore(shrunk)], [3 * MiB / PAGE, MiB / PAGE]);
});
