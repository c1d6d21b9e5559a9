// The limits of cgroup v2, and a mount that never caches. These run only in the guest.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { memoryLimit } from "../support/cgroup.ts";
import { PAGECACHE, pagecache, report } from "../support/command.ts";
import { contents, fincore, held, KiB, MiB, PAGE, sh, tempDirectory } from "../support/files.ts";
import { formatted } from "../support/mounts.ts";
import { lockedBy, started, until } from "../support/processes.ts";
import { test } from "../support/test.ts";

/** Its holes take memory like any data when they are read, and no time to write. */
function sparseFile(directory, name, size) {
  const path = directory.write(name, "");
  fs.truncateSync(path, size);
  return path;
}

for (const [type, mount] of [["ext4", () => null], ["XFS", () => formatted("xfs")]]) {
  test(`on ${type}, prefetch says no-room, and lock refuses and is never killed`, async () => {
    using disk = mount();
    using directory = tempDirectory(disk?.path);
    using limit = memoryLimit(300 * MiB);
    const large = sparseFile(directory, "large", 360 * MiB);
    assertEquals(report(["prefetch", large], limit).total.reason, "no-room");
    assertMatch(pagecache(["lock", large], limit).stderr, /memory.*ENOMEM/);
    fs.rmSync(large);

    const arrive = (name) =>
      fs.renameSync(sparseFile(directory, "new", 110 * MiB), directory.at("tree", name));
    fs.mkdirSync(directory.at("tree"));
    arrive("first");
    await using lock = await started([...limit.prefix, ...PAGECACHE, "lock", directory.at("tree")]);
    arrive("second");
    await until(() => lock.printed.stdout.includes("2 files") || lock.printed.stderr);
    arrive("third");
    await until(() => lock.printed.stderr || lock.child.signalCode);
    assertMatch(lock.printed.stderr, /^pagecache: Cannot lock ".*third": .*memory.*ENOMEM\)\n$/);
    assertEquals([lockedBy(lock.pid), fincore(directory.at("tree/third"))], [220 * MiB, 0]);
  });
}

test("lock counts slab that can be reclaimed as room", async () => {
  using directory = tempDirectory();
  using limit = memoryLimit(200 * MiB);
  // Each file leaves an inode and a dentry in the kernel's caches.
  sh(...limit.prefix, "sh", "-c", `cd ${directory.path} && seq 70000 | xargs touch && sync`);
  const stat = fs.readFileSync(`${limit.path}/memory.stat`, "utf8");
  const slab = Number(/^slab_reclaimable (\d+)/m.exec(stat)[1]);
  assert(slab > 80 * MiB, `${slab} bytes of slab`);
  const path = sparseFile(directory, "data", 110 * MiB);
  await using _lock = await started([...limit.prefix, ...PAGECACHE, "lock", path]);
  assertEquals(held(path), 110 * MiB / PAGE);
});

test("prefetch on a mount that never caches says so", () => {
  using directory = tempDirectory(process.env.GUEST_SHARED);
  const paths = [20 * KiB, MiB, 9 * MiB].map((size) =>
    directory.write(`${size}`, contents(0, size))
  );
  const { files } = report(["prefetch", ...paths]);
  assertEquals(
    files.map(({ after, reason }) => [after, reason]),
    paths.map((path) => [fincore(path), "not-kept"]),
  );
});
