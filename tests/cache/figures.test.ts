// A figure is true when it is reported.
import fs from "node:fs";
import { assert, assertEquals, assertMatch } from "@std/assert";
import * as lib from "../../mod.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { printed, report } from "../support/command.ts";
import {
  coldFile,
  coldFiles,
  contents,
  fincore,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  sum,
} from "../support/files.ts";
import { fuse, loopDevice, overlay } from "../support/mounts.ts";
import { compiled, start, UNPRIVILEGED, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test.slow(
  "a tree that does not fit gets a true total, and no-room",
  ["root", "a memory cgroup"],
  () => {
    using files = coldFiles(1200, 256 * KiB);
    using limit = memoryLimit(192 * MiB);
    const { total, files: listed } = report(["prefetch", files.path], { prefix: limit.prefix });
    const cached = files.cached();
    assertEquals([total.reason, sum(listed.map(({ after }) => after))], ["no-room", total.after]);
    assert(listed.every(({ after, pages, reason }) => (after < pages) === (reason === "no-room")));
    // Printing the report takes a little more memory.
    assert(
      cached <= total.after && total.after < cached + 24 * MiB / PAGE,
      `${total.after}, ${cached}`,
    );
    assertMatch(printed(["prefetch", "-s", files.path], { prefix: limit.prefix }), /no room/);
  },
);

test("pages that are lost with memory to spare are loaded again", async () => {
  using file = coldFile(64 * MiB);
  const pages = 64 * MiB / PAGE;
  const drop = (path) => sh("dd", `if=${path}`, "iflag=nocache", "count=0");
  let drops = 2;
  const onProgress = () => drops-- > 0 && drop(file.path);
  assertPages(await lib.prefetch(file.path, { onProgress }), { pages, before: 0, after: pages });
  assertPages(fincore(file.path), pages);

  using files = coldFiles(50, 64 * KiB);
  const total = await lib.cacheTree("prefetch", files.path, { onFile: ({ path }) => drop(path) });
  assertPages(total.after, total.pages);
  assertEquals(total.reason, undefined);
  assertPages(files.cached(), total.pages);
});

test("memory is not blamed for pages that something keeps dropping", async () => {
  using file = coldFile(256 * MiB);
  const loop = 'while :; do dd if="$1" iflag=nocache count=0 status=none; done';
  await using _dropper = start(["sh", "-c", loop, "sh", file.path], { stdio: "ignore" });
  const { after, pages, reason } = await lib.prefetch(file.path);
  assertEquals([after < pages, reason], [true, "reclaimed"]);
});

test("a cold directory on overlayfs with metacopy does not seem cached", ["root"], () => {
  using mount = overlay(["metacopy=on"], (lower) => {
    for (const size of [1, 2 * PAGE, MiB]) {
      fs.writeFileSync(`${lower}/${size}`, contents(0, size));
      makeCold(`${lower}/${size}`);
      fs.chownSync(`${lower}/${size}`, 1234, 1234);
    }
  });
  sh("chown", "-R", "0:0", mount.path);
  const { files } = report(["status", mount.path], { prefix: UNPRIVILEGED });
  assertEquals(files.map(({ cached }) => cached ?? 0), [0, 0, 0]);
});

test("on FUSE nothing is claimed that will not hold", ["root", "bindfs"], async () => {
  using mount = fuse();
  const path = `${mount.path}/data.bin`;
  fs.writeFileSync(path, contents(0, MiB));
  const fd = fs.openSync(path);
  fs.readFileSync(fd);
  const [{ cached, reason }] = report(["status", path]).files;
  const byDescriptor = await lib.residency(fd);
  fs.closeSync(fd);
  // The descriptor still shows every page, so the status did not empty the cache by an open.
  assertEquals(cached, null);
  assertEquals(reason, "own-cache");
  assertPages(byDescriptor.cached, MiB / PAGE);
  assertEquals(byDescriptor.reason, "own-cache");
  for (const action of ["evict", "prefetch"]) {
    const { before, reason } = await lib[action](path);
    assertEquals([before, reason], [null, "own-cache"]);
    assertMatch(printed([action, path]), /FUSE/);
  }
});

test(
  "a prefetch of a block device that nobody has open says that it will not last",
  ["root"],
  async () => {
    using image = coldFile(4 * MiB);
    using device = loopDevice(image.path);
    assertEquals(await lib.prefetch(device.path), {
      pages: 4 * MiB / PAGE,
      before: 0,
      after: 0,
      reason: "not-kept",
    });
  },
);

test("every operation waits for another process's lease", ["cc"], async () => {
  using file = coldFile(MiB);
  const program = compiled("hold_lease");
  const actions = [
    () => lib.residencySync(file.path).size,
    () => lib.fadvise(file.path, "dontneed").then(() => MiB),
    () => new Response(lib.readUncached(file.path)).bytes().then(({ length }) => length),
    () => lib.copyUncached(file.path, file.directory.at("copy")),
    () => report(["prefetch", file.directory.path, "--include", "data.bin"]).total.after * PAGE,
    () => lib.prefetch(file.path).then(({ after }) => after * PAGE),
  ];
  for (const action of actions) {
    await using holder = start([program, file.path]);
    const said = holder.listen();
    await until(() => said.stdout);
    assertEquals([await action(), await holder.exited], [MiB, [0, null]]);
  }
  assertPages(fincore(file.path), MiB / PAGE);
});
