// Users who install the tarball, or from git.
import fs from "node:fs";
import process from "node:process";
import { assertEquals, assertMatch } from "@std/assert";
import { join } from "@std/path";
import { ENTRY_POINTS } from "../../scripts/entry_points.js";
import { executable, ROOT } from "../../scripts/setup.js";
import {
  assertCommandEvicts,
  assertEvicts,
  assertFollowsScan,
  assertReadsUncached,
  NPM_INSTALL,
  project,
  repository,
  withGitInstall,
  withTarball,
} from "../support/consumer.ts";
import { exec, output, preloading, RUN } from "../support/processes.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const BIN = "node_modules/.bin/pagecache";

function assertTypesHold({ path: cwd, write }) {
  if (RUNTIME === "deno") {
    output(["deno", "check", "main.ts"], { cwd });
    fs.symlinkSync(join(ROOT, "node_modules/@types"), join(cwd, "node_modules/@types"));
    return output(["deno", "check", "stand_ins.ts"], { cwd });
  }
  const compilerOptions = {
    strict: true,
    noEmit: true,
    target: "esnext",
    module: RUNTIME === "bun" ? "preserve" : "nodenext",
    typeRoots: [join(ROOT, "node_modules")],
    types: RUNTIME === "bun" ? ["bun-types"] : [],
    // Both are in the tsconfig.json of `bun init`.
    allowImportingTsExtensions: RUNTIME === "bun",
    skipLibCheck: RUNTIME === "bun",
  };
  write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["main.ts"] }));
  output(["tsc"], { cwd });
  // Only the stand-ins for node:fs need Node's types.
  if (RUNTIME === "node") {
    compilerOptions.typeRoots = [join(ROOT, "node_modules/@types")];
    compilerOptions.types = ["node"];
  }
  write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["stand_ins.ts"] }));
  output(["tsc"], { cwd });
}

const REQUIRING = `const { readFileSync } = require("@pagecache/fadvise/fs");
  const { readFile } = require("@pagecache/fadvise/fs/promises");
  const path = process.argv[2];
  readFile(path).then((data) => console.log(\`\${2 * data.length + readFileSync(path).length}\`));`;

async function assertWorks(directory) {
  await assertEvicts([...RUN, "main.ts"], { cwd: directory.path });
  await assertReadsUncached([...RUN, "stand_ins.ts"], { cwd: directory.path });
  await assertReadsUncached([...RUN, directory.write("main.cjs", REQUIRING)], {
    cwd: directory.path,
  });
  await assertCommandEvicts([...RUN, BIN], { cwd: directory.path });
  // Deno takes a preload's bare name for a path.
  const register = "@pagecache/fadvise/register";
  const preload = preloading(
    RUNTIME === "deno" ? directory.write("preload.js", `import "${register}";`) : register,
  );
  await assertFollowsScan([...RUN, ...preload, "unchanged.js"], { cwd: directory.path });
}

test("the tarball works, with its types and its command", async () => {
  using directory = withTarball(RUNTIME === "bun" ? ["bun", "add"] : NPM_INSTALL);
  await assertWorks(directory);
  assertTypesHold(directory);
});

test("npm install from a git URL works, with its types and its command", ["git"], async () => {
  using directory = withGitInstall();
  await assertWorks(directory);
  assertTypesHold(directory);
});

on("bun")("bun add from a git URL works, with its types and its command", ["git"], async () => {
  using source = repository();
  using directory = project();
  const env = { ...process.env, BUN_INSTALL_CACHE_DIR: directory.at("cache") };
  output(["bun", "add", source.url], { cwd: directory.path, env });
  await assertWorks(directory);
  await assertCommandEvicts(["bun", "x", "--bun", "--no-install", "pagecache"], {
    cwd: directory.path,
  });
  assertTypesHold(directory);
});

test("package.json exports the entry points of deno.json", () => {
  const { name, exports } = JSON.parse(fs.readFileSync(join(ROOT, "package.json"), "utf8"));
  const built = Object.entries(exports).filter(([path]) => path !== "./package.json")
    .map(([path, target]) => [name + path.slice(1), target.default]);
  assertEquals(
    built,
    Object.entries(ENTRY_POINTS).map((
      [name, file],
    ) => [name, `./dist/${file.replace(/ts$/, "js")}`]),
  );
});

test("a process that both imports and requires the package has one copy of it", () => {
  using directory = withTarball();
  const main = directory.write(
    "main.js",
    `import { createRequire } from "node:module";
    const require = createRequire(import.meta.url);
    const pairs = { "": "FadviseError", "/fs": "createReadStream", "/fs/promises": "readFile" };
    for (const [entry, name] of Object.entries(pairs)) {
      const specifier = "@pagecache/fadvise" + entry;
      console.log(name, \`\${require(specifier)[name] === (await import(specifier))[name]}\`);
    }`,
  );
  assertEquals(
    output([...RUN, main], { cwd: directory.path }),
    "FadviseError true\ncreateReadStream true\nreadFile true\n",
  );
});

on("node")("under a Node with no FFI, the command says in one line what to use", () => {
  using directory = withTarball();
  const { status, stdout, stderr } = exec([executable("oldNode"), BIN, "status", "."], {
    cwd: directory.path,
  });
  assertEquals([status, stdout], [1, ""]);
  assertMatch(stderr, /^pagecache: .*Bun.*Deno.*Node 26\n$/);
});
