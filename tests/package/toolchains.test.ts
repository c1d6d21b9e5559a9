// The packed package, after the tools that users put their code through.
import fs from "node:fs";
import { join } from "@std/path";
import { executable, ROOT } from "../../scripts/setup.js";
import { assertCommandEvicts, assertEvicts, withTarball } from "../support/consumer.ts";
import { output, RUN } from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const INSTALL = ["npm", "install", "--no-audit", "--no-fund"];

/** Each turns the `code` of a `file` into other code. They run on Node, as they do for most users. */
const TOOLS = {
  "esbuild for ES2017": `require("esbuild").transformSync(code, { target: "es2017" }).code`,
  "SWC's defaults": `require("@swc/core").transformSync(code).code`,
  "Istanbul":
    `require("istanbul-lib-instrument").createInstrumenter({ esModules: true }).instrumentSync(code, file)`,
};

for (const [name, tool] of Object.entries(TOOLS)) {
  test(`the package works after ${name}`, async () => {
    using directory = withTarball(...INSTALL);
    const installed = directory.at("node_modules/@pagecache/fadvise");
    const rewrite = `for (const file of fs.globSync("${installed}/dist/**/*.js")) {
      const code = fs.readFileSync(file, "utf8");
      fs.writeFileSync(file, ${tool});
    }`;
    output([executable("node"), "-e", rewrite], { cwd: ROOT });
    // Bun would take the TypeScript source.
    const main = fs.readFileSync(directory.at("main.ts"), "utf8");
    directory.write("main.ts", main.replaceAll("@pagecache/fadvise", `${installed}/dist/mod.js`));
    await assertEvicts([...RUN, "main.ts"], { cwd: directory.path });
    await assertCommandEvicts([...RUN, `${installed}/dist/src/cli/main.js`]);
  });
}

on("node")("publint is content, types resolve both ways, and package.json is exported", () => {
  using directory = withTarball(...INSTALL);
  const cwd = directory.path;
  const tarball = fs.readdirSync(cwd).find((name) => name.endsWith(".tgz"));
  output([join(ROOT, "node_modules/.bin/publint"), "--strict", tarball], { cwd });
  for (const [module, moduleResolution] of [["node16", "node16"], ["esnext", "bundler"]]) {
    const compilerOptions = {
      module,
      moduleResolution,
      strict: true,
      noEmit: true,
      target: "es2022",
      types: [],
    };
    directory.write("tsconfig.json", JSON.stringify({ compilerOptions, files: ["main.ts"] }));
    output(["tsc"], { cwd });
  }
  output([...RUN, "-e", 'require("@pagecache/fadvise/package.json").version.length'], { cwd });
});
