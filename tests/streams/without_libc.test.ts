// Where no advice can be given, the streams must still move the right bytes.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { executable } from "../../scripts/setup.js";
import { withTarball } from "../support/consumer.ts";
import { assertContents, coldFile, fincore, MiB, sh } from "../support/files.ts";
import { evaluate } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const SIZE = 9 * MiB + 1;

async function streams(options, open = `fs.openSync(path, "r+")`) {
  using file = coldFile(SIZE);
  const body = `
    const open = (path) => ${open};
    await lib.copyUncached("data.bin", "copy", { sync: true });
    await lib.readUncached("data.bin", { length: 100 }).pipeTo(lib.writeUncached("parts"));
    await lib.readUncached(open("data.bin"), { offset: 100 })
      .pipeTo(lib.writeUncached(open("parts"), { append: true, sync: true }));
    await lib.copyUncached(open("copy"), "again");
    return [lib.isSupported(), (await failure(() => lib.copyUncached("copy", "./copy"))).code];`;
  const [isSupported, code] = evaluate(body, { ...options, cwd: file.directory.path });
  assertEquals(code, "EINVAL");
  for (const name of ["copy", "parts", "again"]) {
    await assertContents([fs.readFileSync(file.directory.at(name))], 0, SIZE);
  }
  return isSupported;
}

test("streams work on a system with no posix_fadvise", async () => {
  assertEquals(await streams({ platform: "darwin" }), false);
});

const DENO_FILE = "Deno.openSync(path, { read: true, write: true })";

on("deno")("streams work without --allow-ffi, on descriptors and on Deno.FsFile", async () => {
  const run = ["deno", "run", "--no-prompt", "--allow-read=.", "--allow-write=."];
  assertEquals([await streams({ run }), await streams({ run }, DENO_FILE)], [false, false]);
});

on("deno")("streams work on Deno 2.7.11", async () => {
  const run = [executable("oldDeno"), "run", "--allow-all"];
  assertEquals([await streams({ run }), await streams({ run }, DENO_FILE)], [true, true]);
});

on("deno")("streams on a Deno.FsFile leave nothing cached, and obey permissions", () => {
  using file = coldFile(SIZE);
  const refusal = evaluate(
    `await lib.copyUncached(Deno.openSync("data.bin"), Deno.openSync("copy", { write: true, create: true }));
    return String(await failure(() => lib.writeUncached("other").getWriter().close()));`,
    {
      run: [
        "deno",
        "run",
        "--no-prompt",
        "--allow-ffi",
        "--allow-read=data.bin",
        "--allow-write=copy",
      ],
      cwd: file.directory.path,
    },
  );
  assertEquals([fincore(file.path), fincore(file.directory.at("copy"))], [0, 0]);
  sh("cmp", file.path, file.directory.at("copy"));
  assertMatch(refusal, /--allow-write/);
});

on("node").slow("Node 20 imports the package, is not supported, and streams", async () => {
  using directory = withTarball();
  const entry = directory.at("node_modules/@pagecache/fadvise/dist/mod.js");
  assertEquals(await streams({ run: [executable("oldNode")], entry }), false);
});
