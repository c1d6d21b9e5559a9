// Users who ship one file.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { executable, ROOT } from "../../scripts/setup.js";
import {
  assertCommandEvicts,
  assertEvicts,
  assertFollowsScan,
  assertReadsUncached,
  UNCHANGED_PROGRAM,
  withTarball,
} from "../support/consumer.ts";
import {
  coldFile,
  contents,
  fincore,
  KiB,
  makeCold,
  MiB,
  PAGE,
  sh,
  tempDirectory,
} from "../support/files.ts";
import { exec, output } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, RUNTIME, skip } from "../support/test.ts";

/** Builds the user's program into `file`, and runs that with the sources gone. */
async function assertStandsAlone(file, build, run = []) {
  using target = tempDirectory();
  {
    using directory = withTarball();
    directory.write("patched.js", `import "@pagecache/fadvise/register";\n${UNCHANGED_PROGRAM}`);
    output([...build, target.at(`patched-${file}`), "patched.js"], { cwd: directory.path });
    output([...build, target.at(file), "main.ts"], { cwd: directory.path });
    output([...build, target.at(`fs-${file}`), "stand_ins.ts"], { cwd: directory.path });
  }
  await assertReadsUncached([...run, target.at(`fs-${file}`)], { cwd: target.path });
  await assertEvicts([...run, target.at(file)], { cwd: target.path });
  await assertFollowsScan([...run, target.at(`patched-${file}`)], { cwd: target.path });
}

on("bun")("bun build --compile --minify", async () => {
  await assertStandsAlone("app", ["bun", "build", "--compile", "--minify", "--outfile"]);
});

on("bun")("the stand-ins read an asset that is embedded in the executable", () => {
  using directory = withTarball();
  directory.write("asset.bin", contents(0, 400 * KiB));
  directory.write(
    "app.js",
    `import asset from "./asset.bin" with { type: "file" };
    import { readFileSync } from "@pagecache/fadvise/fs";
    import { readFile } from "@pagecache/fadvise/fs/promises";
    await Bun.write("out", Buffer.concat([readFileSync(asset), await readFile(asset)]));`,
  );
  output(["bun", "build", "--compile", "--outfile=app", "app.js"], { cwd: directory.path });
  fs.rmSync(directory.at("asset.bin"));
  output([directory.at("app")], { cwd: directory.path });
  const expected = Buffer.concat([contents(0, 400 * KiB), contents(0, 400 * KiB)]);
  assert(fs.readFileSync(directory.at("out")).equals(expected));
});

for (const flags of [[], ["--minify", "--keep-names"]]) {
  on("deno")(["deno bundle", ...flags].join(" "), async () => {
    const run = ["deno", "run", "--no-prompt", "--allow-ffi", "--allow-read"];
    await assertStandsAlone("app.js", ["deno", "bundle", ...flags, "--output"], run);
  });
}

/** `deno compile` downloads its base, unless that is cached or DENORT_BIN names it. */
function lacksDenort() {
  using directory = tempDirectory();
  directory.write("empty.js", "");
  const { status, stderr } = exec(["deno", "compile", "empty.js"], { cwd: directory.path });
  return status !== 0 && stderr.includes("denort");
}

if (RUNTIME === "deno" && lacksDenort()) skip("deno compile", "denort cannot be downloaded");
else {
  on("deno")("deno compile", async () => {
    await assertStandsAlone("app", ["deno", "compile", "--allow-ffi", "--allow-read", "--output"]);
  });
}

on("bun")("the built command works, and loads no bunfig.toml or .env", ["script"], async () => {
  using file = coldFile(16 * MiB);
  const { directory } = file;
  const [command, options] = [directory.at("pagecache"), { cwd: directory.path }];
  output([executable("oldNode"), join(ROOT, "scripts/build.js"), command]);
  directory.write("bunfig.toml", 'preload = ["./trap.js"]');
  directory.write("trap.js", 'require("node:fs").writeFileSync("sprung", "");');
  directory.write(".env", "NO_COLOR=1");

  await assertCommandEvicts([command], options);
  output([command, "copy", "data.bin", "copy.bin"], options);
  assertEquals([fincore(file.path), fincore(directory.at("copy.bin"))], [0, 0]);
  sh("cmp", file.path, directory.at("copy.bin"));
  makeCold(file.path);

  output(
    [command, "run", "--strict", "--drop-shared", "data.bin", "--", "cksum", "data.bin"],
    options,
  );
  assertEquals(fincore(file.path), 0);
  output([command, "prefetch", "--budget=4M", "data.bin"], options);
  assertPages(fincore(file.path), 4 * MiB / PAGE);
  const { directories } = JSON.parse(
    output([command, "status", "--depth=0", "--json", "--include=data.bin", "."], options),
  );
  assertEquals(directories.map(({ cached }) => cached), [4 * MiB / PAGE]);

  const onTerminal = ["env", "-u", "NO_COLOR", "TERM=xterm", "script", "-qec"];
  const screen = output([...onTerminal, "./pagecache --help", "/dev/null"], options);
  assert(screen.includes("\x1b[1m"), "the .env was loaded");
  assert(!fs.existsSync(directory.at("sprung")), "the bunfig.toml was loaded");
});
