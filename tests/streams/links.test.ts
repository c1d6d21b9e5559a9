// A destination's links are followed by hand, and must still obey the kernel's rules.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { tempDirectory } from "../support/files.ts";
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
function layLinks(directory, place) {
  directory.write("from", "new");
  const targets = [directory.write("victim", "old"), directory.at("missing"), "/proc/self/fd/2"];
  targets.forEach((target, i) => fs.symlinkSync(target, `${place}/${i}`));
  fs.symlinkSync(`${place}/0`, directory.at("indirect"));
  return [...targets.map((_, i) => `${place}/${i}`), directory.at("indirect")];
}

const state = (directory) => [
  fs.readFileSync(directory.at("victim"), "utf8"),
  fs.existsSync(directory.at("missing")),
];

test("no link is followed on a nosymfollow mount", ["root"], () => {
  using directory = tempDirectory();
  using mount = tmpfs("-o", "nosymfollow");
  const links = layLinks(directory, mount.path);
  // Posing as another system leaves the work to node:fs.
  assertEquals(outcomes(links, { cwd: directory.path }), ["ELOOP"]);
  assertEquals(outcomes(links, { cwd: directory.path, platform: "darwin" }), ["ELOOP"]);
  assertEquals(state(directory), ["old", false]);
});

test(
  "another user's link in a shared directory is refused, if the system says so",
  ["root"],
  () => {
    using directory = tempDirectory();
    const shared = directory.at("shared");
    fs.mkdirSync(shared);
    fs.chmodSync(shared, 0o1777);
    const links = layLinks(directory, shared);
    // The setting is the machine's, so only the child's view of it is changed.
    const line = 'mount --bind setting /proc/sys/fs/protected_symlinks && exec "$@"';
    const options = { cwd: directory.path, prefix: ["unshare", "--mount", "sh", "-c", line, "sh"] };
    directory.write("setting", "1\n");

    for (const link of links.slice(0, 3)) fs.lchownSync(link, 65534, 65534);
    assertEquals(outcomes(links, options), ["EACCES"]);
    assertEquals(state(directory), ["old", false]);

    if (fs.readFileSync("/proc/sys/fs/protected_symlinks", "utf8") === "0\n") {
      assertEquals(outcomes([links[1]], { cwd: directory.path }), ["done"]);
    }
    fs.lchownSync(links[1], 0, 0);
    assertEquals(outcomes([links[1]], options), ["done"]);
    giveAway(shared);
    assertEquals(outcomes([links[0]], options), ["done"]);
    assertEquals(state(directory), ["new", true]);
  },
);
