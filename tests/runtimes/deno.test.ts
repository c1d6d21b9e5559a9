import fs from "node:fs";
import { assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { fadvise, FadviseError, fadviseSync } from "../../mod.ts";
import { executable } from "../../scripts/setup.js";
import {
  coldFile,
  descriptorsOf,
  fincore,
  makeCold,
  MiB,
  PAGE,
  warmFile,
} from "../support/files.ts";
import { compiled, evaluate, script, start, until, untilCached } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on } from "../support/test.ts";

const test = on("deno");
const deno = (...flags) => ({ run: ["deno", "run", "--no-prompt", ...flags] });

for (const index of [0, 1, 2]) {
  test(`advice on a Deno.FsFile reaches that very open (${index + 1} of 3)`, async () => {
    using file = coldFile(8 * MiB);
    const opens = [0, 1, 2].map(() => Deno.openSync(file.path));
    try {
      await fadvise(opens[index], "random");
      assertEquals(opens.map((open) => open.seekSync(0, Deno.SeekMode.Current)), [0, 0, 0]);
      opens[index].readSync(new Uint8Array(PAGE));
      assertPages(fincore(file.path), 1);
      makeCold(file.path);
      opens[(index + 1) % 3].readSync(new Uint8Array(PAGE));
      await untilCached(file.path, 2);
    } finally {
      for (const open of opens) open.close();
    }
  });
}

test("a closed Deno.FsFile is an error, even when its number is in use again", async () => {
  using file = warmFile(MiB);
  const closed = Deno.openSync(file.path);
  fadviseSync(closed, "normal");
  closed.close();
  using _reopened = Deno.openSync(file.path);
  assertThrows(() => fadviseSync(closed, "dontneed"), FadviseError, "EBADF");
  await assertRejects(() => fadvise(closed, "dontneed"), FadviseError, "EBADF");
  assertPages(fincore(file.path), MiB / PAGE);
});

test("a Deno.FsFile that cannot be told from a duplicate is refused", () => {
  using file = warmFile(MiB);
  using open = Deno.openSync(file.path);
  const libc = Deno.dlopen("libc.so.6", {
    dup: { parameters: ["i32"], result: "i32" },
    close: { parameters: ["i32"], result: "i32" },
  });
  const [fd] = descriptorsOf(file.path);
  const duplicate = libc.symbols.dup(fd);
  assertThrows(() => fadviseSync(open, "dontneed"), FadviseError, "EBUSY");
  libc.symbols.close(duplicate);
  libc.close();
  fadviseSync(open, "dontneed");
  assertEquals(fincore(file.path), 0);
});

test("Deno 2.7.11 refuses its false descriptors, and takes paths and Deno.FsFile", () => {
  using a = warmFile(MiB);
  using b = warmFile(MiB);
  const old = { run: [executable("oldDeno"), "run", "--allow-all"] };
  const messages = evaluate(
    `const fd = fs.openSync("${a.path}");
    fs.openSync("${b.path}");
    lib.fadviseSync(Deno.openSync("${b.path}"), "normal");
    return await Promise.all([
      () => lib.fadvise(fd, "dontneed"),
      () => lib.fadviseSync(fd, "dontneed"),
      () => lib.posixFadvise(fd, 0, 0, lib.POSIX_FADV_DONTNEED),
    ].map(async (action) => (await failure(action)).message));`,
    old,
  );
  for (const message of messages) assertMatch(message, /Deno 2\.7\.12 or later/);
  for (const ref of [`"${a.path}"`, `Deno.openSync("${a.path}")`]) {
    a.warm();
    evaluate(`await lib.fadvise(${ref}, "dontneed");`, old);
    assertPages([fincore(a.path), fincore(b.path)], [0, MiB / PAGE]);
  }
});

test("an open file needs only --allow-ffi, and a path also --allow-read", () => {
  using file = warmFile(MiB);
  const byPath = `return String(await failure(() => lib.fadvise("${file.path}", "dontneed")));`;
  assertMatch(evaluate(byPath, deno("--allow-ffi")), /^NotCapable.*--allow-read/);
  assertPages(fincore(file.path), MiB / PAGE);
  assertEquals(evaluate(byPath, deno("--allow-ffi", `--allow-read=${file.path}`)), "no error");
  assertEquals(fincore(file.path), 0);

  file.warm();
  using other = warmFile(MiB);
  evaluate(
    `const files = ["${other.path}", "${file.path}"].map((path) => Deno.openSync(path));
    Deno.permissions.revokeSync({ name: "read" });
    await lib.fadvise(files[1], "dontneed");`,
    deno("--allow-ffi", "--allow-read"),
  );
  assertPages([fincore(file.path), fincore(other.path)], [0, MiB / PAGE]);
});

function withDecoy() {
  const file = warmFile(MiB);
  fs.copyFileSync(compiled("decoy_libc", "cc", "-shared", "-fPIC"), file.directory.at("libc.so.6"));
  return file;
}

const EVICT =
  `return [lib.isSupported(), String(await failure(() => lib.fadvise("data.bin", "dontneed")))];`;

test("a libc.so.6 in the working directory is never loaded, whatever the flags", ["cc"], () => {
  using file = withDecoy();
  const result = (...flags) =>
    evaluate(EVICT, { ...deno("--allow-read", ...flags), cwd: file.directory.path });
  for (const flags of [[], ["--allow-ffi=."], ["--allow-ffi", "--deny-ffi=/nowhere"]]) {
    const [isSupported, error] = result(...flags);
    assertEquals(isSupported, false);
    assertMatch(error, /^NotCapable.*--allow-ffi/);
  }
  assertEquals([result("--allow-ffi"), fincore(file.path)], [[true, "no error"], 0]);
});

test(
  "FFI can be granted at a prompt, which isSupported() never shows",
  ["cc", "script"],
  async () => {
    using file = withDecoy();
    file.directory.write("main.mjs", script(EVICT));
    await using terminal = start(
      ["script", "-qec", "deno run --allow-read main.mjs", "/dev/null"],
      {
        cwd: file.directory.path,
      },
    );
    let screen = "";
    terminal.child.stdout.on("data", (text) => screen += text);
    await until(() => screen.includes("[y/n/A]"));
    // Deno discards whatever is typed just as its prompt appears.
    const typing = setInterval(() => terminal.child.stdin.write("y\n"), 300);
    terminal.child.stdin.on("error", () => {});
    await terminal.exited;
    clearInterval(typing);
    assertMatch(screen, /\[false,"no error"\]/);
    assertEquals(fincore(file.path), 0);
  },
);
