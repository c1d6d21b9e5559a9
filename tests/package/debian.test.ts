// The Debian packages. tests/systemd installs, uses and removes one.
import fs from "node:fs";
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import { COMMANDS } from "../../src/cli/commands/command_table.ts";
import { assertCommandEvicts } from "../support/consumer.ts";
import { sh, tempDirectory } from "../support/files.ts";
import { exec, output } from "../support/processes.ts";
import { on } from "../support/test.ts";

const test = on("bun");

/** Builds a package, and unpacks it. */
function unpacked(arch) {
  const directory = tempDirectory();
  const build = ["node", `${ROOT}/scripts/package.js`, "--arch", arch, "--output", directory.path];
  const deb = output(build).trim();
  assertMatch(deb, new RegExp(`/pagecache_[\\d.]+_${arch}\\.deb$`));
  sh("dpkg-deb", "--extract", deb, directory.at("root"));
  return { ...directory, deb, file: (path) => directory.at("root", path) };
}

test(
  "lintian accepts the package, which has a manual page and licences",
  ["lintian", "man"],
  () => {
    using built = unpacked("amd64");
    output(["lintian", "--allow-root", "--fail-on=error,warning", built.deb]);

    const page = built.file("usr/share/man/man1/pagecache.1.gz");
    const { stdout, stderr } = exec(["env", "LC_ALL=C.UTF-8", "man", "--warnings", "-l", page]);
    assertEquals(stderr, "");
    for (const [name, { options }] of COMMANDS) {
      const section = stdout.split(`   pagecache ${name} [OPTION...]`)[1].split("[OPTION...]")[0];
      for (const option of options) assertStringIncludes(section, `--${option}`);
    }

    assertMatch(stdout, /^ +125 [^]*^ +126 [^]*^ +127 /m);
    assert(fs.existsSync(built.file("usr/lib/systemd/system/pagecache-lock@.service")));

    const copyright = fs.readFileSync(built.file("usr/share/doc/pagecache/copyright"), "utf8");
    assertEquals(fs.readFileSync(built.deb.replace(/deb$/, "copyright"), "utf8"), copyright);
    for (const words of ["MIT License", "JavaScriptCore", "LGPL-2"]) {
      assertStringIncludes(
        copyright,
        words,
      );
    }
    for (const path of copyright.match(/\/usr\/share\/common-licenses\/\S+/g)) {
      assert(
        fs.existsSync(path),
      );
    }
  },
);

test(
  "the command in the package for arm64 works",
  ["dpkg-deb", "qemu-aarch64-static"],
  async () => {
    using built = unpacked("arm64");
    assertEquals(sh("dpkg-deb", "--field", built.deb, "Architecture"), "arm64");
    const emulator = ["qemu-aarch64-static", "-L", "/usr/aarch64-linux-gnu"];
    await assertCommandEvicts([...emulator, built.file("usr/bin/pagecache")]);
  },
);

test("the package refuses a processor without SSE4.2", ["root", "unshare"], () => {
  using directory = tempDirectory();
  const statuses = ["sse2 sse4_1", "sse2 sse4_2"].map((flags) => {
    // The made-up file is mounted in a namespace of the test's own.
    const script = 'mount --bind "$1" /proc/cpuinfo && DPKG_MAINTSCRIPT_ARCH=amd64 sh "$2" install';
    const files = [
      directory.write("cpuinfo", `flags\t: ${flags}\n`),
      `${ROOT}/packaging/debian/preinst`,
    ];
    const { status, stderr } = exec(["unshare", "--mount", "sh", "-c", script, "sh", ...files]);
    return [status, stderr.includes("lacks SSE4.2")];
  });
  assertEquals(statuses, [[1, true], [0, false]]);
});
