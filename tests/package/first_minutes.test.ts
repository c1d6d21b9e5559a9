// What a newcomer meets first.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { join } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { quoted } from "../support/command.ts";
import { EXAMPLES } from "../support/examples.ts";
import { coldFile, fincore, MiB, tempDirectory } from "../support/files.ts";
import { evaluate, exec, giveAway, UNPRIVILEGED } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const README = fs.readFileSync(join(ROOT, "README.md"), "utf8");
const FIRST_EXAMPLE = EXAMPLES[0].code;

on("deno")("the README's Deno command asks for nothing at a terminal", ["script"], () => {
  using file = coldFile(MiB);
  file.directory.write("main.mts", FIRST_EXAMPLE);
  const line = quoted(/^deno run [^#\n]*main\.mts/m.exec(README)[0].split(" "));
  const onTerminal = ["timeout", "--signal=KILL", "60", "script", "-qec", line, "/dev/null"];
  const { status, stdout } = exec(onTerminal, { cwd: file.directory.path, input: "n\n" });
  assertEquals([status, stdout.includes("Deno requests")], [0, false], stdout);
});

test("the README's first example runs on a system without the call", () => {
  using file = coldFile(MiB);
  const main = file.directory.write("main.mts", FIRST_EXAMPLE);
  for (const platform of ["darwin", "win32"]) {
    assertEquals(
      evaluate(
        `console.log = (line) => line.length === 64 || process.stdout.write(line + "\\n"); await import("${main}"); return 1;`,
        { cwd: file.directory.path, platform },
      ),
      1,
    );
  }
});

on("deno")("once ffi is revoked, the streams still move the bytes", () => {
  using file = coldFile(4 * MiB);
  const sizes = evaluate(
    `await lib.residency("data.bin");
    await Deno.permissions.revoke({ name: "ffi" });
    await lib.readUncached("data.bin").pipeTo(lib.writeUncached("piped", { atomic: true }));
    await lib.copyUncached("data.bin", "copied");
    return ["piped", "copied"].map((name) => Deno.statSync(name).size);`,
    { cwd: file.directory.path },
  );
  assertEquals(sizes, [4 * MiB, 4 * MiB]);
});

test("writeUncached gives a real stream where the global class is another, as under happy-dom", () => {
  using directory = tempDirectory();
  evaluate(
    `globalThis.WritableStream = process.getBuiltinModule("node:stream").Writable;
    const writer = lib.writeUncached("out").getWriter();
    await writer.write("text");
    return await writer.close() ?? null;`,
    { cwd: directory.path },
  );
  assertEquals(fs.readFileSync(directory.at("out"), "utf8"), "text");
});

test("a cancelled read of a hidden cache by a borrowed descriptor leaves nothing", ["root"], () => {
  using file = coldFile(64 * MiB);
  giveAway(file.path);
  evaluate(
    `const fd = process.getBuiltinModule("node:fs").openSync("${file.path}");
    const reader = lib.readUncached(fd).getReader();
    for (let i = 0; i < 20; i++) await reader.read();
    return await reader.cancel() ?? null;`,
    { prefix: UNPRIVILEGED },
  );
  assertPages(fincore(file.path), 0);
});
