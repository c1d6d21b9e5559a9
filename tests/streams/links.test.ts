// A destination's links are followed by hand, and must still obey the kernel's rules.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { tempFolder } from "../support/files.ts";
import { tmpfs } from "../support/mounts.ts";
import { evaluate, giveAway } from "../support/processes.ts";
import { test } from "../support/test.ts";

/** How a copy, an atomic write and a plain one end, for each path. */
const outcomes = (paths, options) =>
  evaluate(
    `const codes = [];
    for (const path of ${JSON.stringify(paths)}) {
      const write = (atomic) => () => lib.readUncached("from").pipeTo(lib.writeUncached(path, { atomic }));
      for (const action of [() => lib.copyUncached("from", path), write(true), write(false)]) {
        codes.push((await failure(action)).code ?? "done");
      }
    }
    return [...new Set(codes)];`,
    options,
  );

/** Links in `place` to a file, to nothing and to a descriptor, and one of ours to the first. */
function layLinks(folder, place) {
  folder.write("from", "new");
  const targets = [folder.write("victim", "old"), folder.at("missing"), "/proc/self/fd/2"];
  targets.forEach((target, i) => fs.symlinkSync(target, `${place}/${i}`));
  fs.symlinkSync(`${place}/0`, folder.at("indirect"));
  return [...targets.map((_, i) => `${place}/${i}`), folder.at("indirect")];
}

const state = (folder) => [
  fs.readFileSync(folder.at("victim"), "utf8"),
  fs.existsSync(folder.at("missing")),
];

test("no link is followed on a nosymfollow mount", ["root"], () => {
  using folder = tempFolder();
  using mount = tmpfs("-o", "nosymfollow");
  const links = layLinks(folder, mount.path);
  // Posing as another system leaves the work to node:fs.
  assertEquals(outcomes(links, { cwd: folder.path }), ["ELOOP"]);
  assertEquals(outcomes(links, { cwd: folder.path, platform: "darwin" }), ["ELOOP"]);
  assertEquals(state(folder), ["old", false]);
});

test("another user's link in a shared folder is refused, if the system says so", ["root"], () => {
  using folder = tempFolder();
  const shared = folder.at("shared");
  fs.mkdirSync(shared);
  fs.chmodSync(shared, 0o1777);
  const links = layLinks(folder, shared);
  // The setting is the machine's, so only the child's view of it is changed.
  const line = 'mount --bind setting /proc/sys/fs/protected_symlinks && exec "$@"';
  const options = { cwd: folder.path, prefix: ["unshare", "--mount", "sh", "-c", line, "sh"] };
  folder.write("setting", "1\n");

  for (const link of links.slice(0, 3)) fs.lchownSync(link, 65534, 65534);
  assertEquals(outcomes(links, options), ["EACCES"]);
  assertEquals(state(folder), ["old", false]);

  if (fs.readFileSync("/proc/sys/fs/protected_symlinks", "utf8") === "0\n") {
    assertEquals(outcomes([links[1]], { cwd: folder.path }), ["done"]);
  }
  fs.lchownSync(links[1], 0, 0);
  assertEquals(outcomes([links[1]], options), ["done"]);
  giveAway(shared);
  assertEquals(outcomes([links[0]], options), ["done"]);
  assertEquals(state(folder), ["new", true]);
});
