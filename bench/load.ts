// Streams as a busy service uses them: many at once, and many short ones. The contests have the form
// of those in fast_disk.ts.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import { coldFile, GiB, KiB, MiB, sh, tempDirectory } from "../tests/support/files.ts";
import { onEach } from "./contenders.ts";
import { cachedPagesUnder, coldTree } from "./fixtures.ts";

/** One job of job.ts on each runtime, done by the runtime's own function and by ours. */
function duel(
  title,
  path,
  task,
  bytes,
  [theirs, ours] = ["createReadStream", "readUncached"],
) {
  return {
    title,
    before: () => sh("vmtouch", "-qe", path),
    check: (result) => equal(result.bytes, bytes),
    contenders: onEach((runtime, job) => {
      const against = `${runtime} \`${theirs}\``;
      return [{ name: against, command: job(task, theirs, path) }, {
        name: `${runtime} \`${ours}\``,
        command: job(task, ours, path),
        against,
        check: () => equal(cachedPagesUnder(path), 0),
      }];
    }),
  };
}

const onFile = (title, ...rest) => (use) => duel(title, use(coldFile(GiB)).path, ...rest);

function smallCopies(use) {
  const { path } = use(coldTree(2000, 16 * KiB));
  const copies = `${path}.copies`;
  const spent = use(tempDirectory());
  fs.mkdirSync(copies);
  use({ [Symbol.dispose]: () => sh("rm", "-rf", copies) });
  const title = "2,000 copies of 16 KiB files, in turn";
  const contest = duel(title, path, "copies", 2000 * 16 * KiB, ["copyFile", "copyUncached"]);
  return {
    ...contest,
    before() {
      // Not removed yet: ext4 without a journal steps over each freshly freed inode for every new
      // file, from the next second on, which would hit a longer run out of all proportion.
      fs.renameSync(copies, fs.mkdtempSync(spent.at("run")));
      fs.mkdirSync(copies);
      sh("sync", "--file-system", path);
      contest.before();
    },
    check: () => equal(sh("sh", "-c", 'cat "$1"/* | wc -c', "sh", copies), `${2000 * 16 * KiB}`),
  };
}

export const LOAD = {
  cancels: onFile("64 readers that cancel after 4 MiB", "cancels", 64 * 4 * MiB),
  ranges: onFile("256 ranges of one file at once", "ranges", GiB),
  followers: onFile("16 readers of the same 128 MiB, 20 ms apart", "followers", 2 * GiB),
  files: (use) =>
    duel("256 files of 4 MiB at once", use(coldTree(256, 4 * MiB)).path, "files", GiB),
  smallFiles(use) {
    const { path } = use(coldTree(2000, 16 * KiB));
    return duel("2,000 files of 16 KiB, in turn", path, "smallFiles", 2000 * 16 * KiB);
  },
  smallRanges: onFile("200 ranges of 64 KiB, in turn", "smallRanges", 200 * 64 * KiB),
  byob: onFile("1 GiB into one buffer", "byob", GiB, ["FileHandle.read", "readUncached"]),
  smallCopies,
};
