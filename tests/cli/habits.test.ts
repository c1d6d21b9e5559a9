// What people type because other tools take it.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { stripVTControlCharacters } from "node:util";
import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { onTerminal, pagecache, printed } from "../support/command.ts";
import { coldFile, MiB, sh, tempDirectory, warmFile } from "../support/files.ts";
import { exec, output, start, until } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const text = (path) => fs.readFileSync(path, "utf8");

test("copy takes several sources, -n and -p, as cp does", () => {
  using directory = tempDirectory();
  const options = { cwd: directory.path };
  for (const name of ["a", "b", "other/a", "dir/b"]) directory.write(name, name);
  sh("touch", "-d", "2001-01-01", directory.at("a"));
  printed(["copy", "-np", "a", "b", "dir"], options);
  assertEquals([text(directory.at("dir/a")), text(directory.at("dir/b"))], ["a", "dir/b"]);
  assertEquals(fs.statSync(directory.at("dir/a")).mtimeMs, fs.statSync(directory.at("a")).mtimeMs);

  const { status, stderr } = pagecache(
    ["copy", "a", "other", "missing", "other/a", "b", "dir/"],
    options,
  );
  assertMatch(
    stderr,
    /^.*"other": it is a directory.*\n.*"missing".*\n.*"other\/a".*just made.*\n$/,
  );
  assertEquals([status, text(directory.at("dir/a")), text(directory.at("dir/b"))], [1, "a", "b"]);
  assertEquals(fs.readdirSync(directory.at("dir")).sort(), ["a", "b"]);
});

test("a slip, or another tool's spelling, gets the right suggestion", () => {
  using file = warmFile(MiB);
  const cases = {
    "stauts data.bin": "pagecache status",
    "cp data.bin b": "pagecache copy",
    "data.bin": "pagecache status data.bin",
    "-t data.bin": "pagecache prefetch",
    "-ve data.bin": "pagecache evict",
    "-l data.bin": "pagecache lock",
    "--json status data.bin": "pagecache status",
    "status --sumary data.bin": "--summary",
    "status -json data.bin": "--json",
    "status -m 1M data.bin": "--max-size",
    "status -e data.bin": "pagecache evict",
    "advise willneed -o 1 data.bin": "--offset",
    "advise dontned data.bin": "dontneed",
    "copy -a data.bin b": "--preserve",
  };
  for (const [line, meant] of Object.entries(cases)) {
    const { status, stderr } = pagecache(line.split(" "), { cwd: file.directory.path });
    assertEquals([line, status, stderr.match(/Did you mean "(.*)"\?/)?.[1]], [line, 2, meant]);
  }
  assert(!pagecache(["xyzzy"]).stderr.includes("Did you mean"));
});

test("a lone missing path gets its error, and no table of zeros", () => {
  for (const command of ["status", "evict", "prefetch"]) {
    const { status, stdout, stderr } = pagecache([command, "missing"]);
    assertEquals([status, stdout, stderr.split("\n").length], [1, "", 2]);
  }
});

test("at 40 columns every line fits, and a short name is on its row", ["script"], () => {
  using file = warmFile(12 * MiB);
  const screen = (...args) =>
    stripVTControlCharacters(
      exec(onTerminal(args, { columns: 40 }), { cwd: file.directory.path, stdio: ["ignore"] })
        .stdout,
    );
  for (const command of ["status", "evict", "prefetch"]) {
    assertMatch(screen(command, "data.bin"), /B .* data\.bin\r/);
  }
  const runs = [
    ["status", "."],
    ["evict", "--length", "1", "data.bin", "missing"],
    ["stauts"],
    ["--help"],
    ["status", "--help"],
    ["run", "--help"],
  ];
  for (const args of runs) {
    assertEquals(screen(...args).split("\r\n").filter(({ length }) => length > 40), []);
  }
});

test("the bar shows the speed and the time left", ["script"], async () => {
  using file = coldFile(64 * MiB);
  for (const columns of [40, 100]) {
    await using terminal = start(
      onTerminal(["copy", "--rate", "4M", file.path, "/dev/null"], { columns }),
    );
    const printed = terminal.listen();
    await until(() => /% .* \d\.\d MiB\/s +0:1\d left/.test(printed.stdout));
    terminal.child.stdin.write("\x03");
    await terminal.exited;
    assert(
      stripVTControlCharacters(printed.stdout).split("\r").every(({ length }) =>
        length <= columns + 2
      ),
    );
  }
});

test("a path list never acts on another file than the one that it names", () => {
  using directory = tempDirectory();
  for (const name of ["report", "caf\u00e9", "a", "b"]) directory.write(name, "x");
  const input = Buffer.from("report \ncaf\xe9\na\rb\n", "latin1");
  const args = ["evict", "--json", "--files-from", "-"];
  const { status, stdout, stderr } = pagecache(args, { cwd: directory.path, input });
  const { files, errors } = JSON.parse(stdout);
  assertEquals([status, files, errors.length], [1, [], 3]);
  assertMatch(stderr, /"report ": .*ENOENT/);
});

const COMPLETED = {
  "pagecache pref": "prefetch",
  "pagecache status --one": "--one-file-system",
  "pagecache advise seq": "sequential",
  "pagecache restore --exa": "--exact",
  "pagecache evict dat": "data.bin",
  "pagecache run d -- fincor": "fincore",
  "pagecache lock --sn": "--snapshot",
};

for (
  const [shell, flags, setUp] of [["bash", "--norc", ""], [
    "zsh",
    "-f",
    "autoload compinit; compinit -uD;",
  ]]
) {
  on("bun")(`completion works in ${shell}`, [shell, "script"], async () => {
    using file = warmFile(1);
    file.directory.write("script", printed(["completion", shell]));
    const command = [
      "env",
      "TERM=xterm",
      "HISTFILE=/dev/null",
      "script",
      "-qec",
      `${shell} ${flags} -i`,
      "/dev/null",
    ];
    await using terminal = start(command, { cwd: file.directory.path });
    const screen = terminal.listen();
    terminal.child.stdin.write(
      `${setUp} . ./script; pagecache() { echo "got[$*]"; }; pagecache up\n`,
    );
    await until(() => screen.stdout.includes("got[up]"));
    for (const [line, word] of Object.entries(COMPLETED)) {
      terminal.child.stdin.write(`${line}\t\n`);
      await until(() => new RegExp(`${word}=?]`).test(screen.stdout), 10_000);
    }
    terminal.child.stdin.write("exit\n");
    await terminal.exited;
  });
}

on("bun")("completion works in fish", ["fish"], () => {
  using file = warmFile(1);
  const { path, write } = file.directory;
  const script = write("script", printed(["completion", "fish"]));
  for (const [line, word] of Object.entries(COMPLETED)) {
    const fish = ["env", `HOME=${path}`, "fish", "-c", `source ${script}; complete -C '${line}'`];
    assertStringIncludes(output(fish, { cwd: path }), word);
  }
});
