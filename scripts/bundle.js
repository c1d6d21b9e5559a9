// Builds dist/, which is what the npm package runs. Loading the source's modules one
// by one would take far longer.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { dirname, join, relative } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { COMMAND, LIBRARY } from "./entry_points.js";

// setup.js cannot be used here, as its `npm ci` runs this script.
const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** As an entry point it gets files of its own, and a user's bundler can leave the others out. */
const BARE_CALL = "src/advice/fadvise_sync.ts";

/** Loading a chunk has no effect, and users' bundlers warn of such an import. The line stays, empty. */
const BARE_IMPORT = /^import "[./]+(chunks\/)?\w+\.js";$/gm;

const OPTIONS = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: "node",
  target: "es2022",
  sourcemap: true,
  // The package has the source too.
  sourcesContent: false,
  logLevel: "warning",
};

/** Writes a module for each entry point. They share their code, and so have one copy of the state. */
export function bundleModules(outdir) {
  const { outputFiles } = buildSync({
    ...OPTIONS,
    entryPoints: [...LIBRARY, COMMAND, BARE_CALL],
    format: "esm",
    splitting: true,
    chunkNames: "chunks/[hash]",
    outdir,
    write: false,
  });
  for (const { path, text } of outputFiles) {
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, text.replace(BARE_IMPORT, ""));
  }
}

/** This is for loaders that cannot `require` an ES module, such as Jest's. */
function bundleCommonJs(outdir) {
  const outfile = join(outdir, "bundle.js");
  const loaders = LIBRARY.map((entry) => `exports["${entry}"] = () => require("./${entry}");`);
  buildSync({
    ...OPTIONS,
    stdin: { contents: loaders.join("\n"), resolveDir: ROOT },
    // Jest's fake timers stop the global clock.
    banner: { js: '"use strict";\nconst { performance } = require("node:perf_hooks");' },
    format: "cjs",
    outfile,
  });
  for (const entry of LIBRARY) {
    const path = join(outdir, entry.replace(/\.ts$/, ".js"));
    const bundle = `./${relative(dirname(path), outfile)}`;
    fs.writeFileSync(path, `module.exports = require("${bundle}")["${entry}"]();\n`);
  }
}

/** Each of Bun's entry points leads to the source. Its twin, which Bun prefers, leads to the build. */
function writeTwinsForBun() {
  const directory = join(ROOT, "for_bun");
  for (const name of fs.readdirSync(directory).filter((name) => name.endsWith(".ts"))) {
    const statement = fs.readFileSync(join(directory, name), "utf8").split("\n")[1];
    const built = statement.replace(/"\.\.\/(.*)\.ts"/, '"../dist/$1.js"');
    fs.writeFileSync(join(directory, name.replace(/ts$/, "js")), `${built}\n`);
  }
}

function buildDist() {
  const dist = join(ROOT, "dist");
  const commonJs = join(dist, "cjs");
  fs.rmSync(dist, { recursive: true, force: true });
  execFileSync(join(ROOT, "node_modules/.bin/tsc"), { cwd: ROOT, stdio: "inherit" });
  // TypeScript takes a declaration for CommonJS only if the nearest package.json says so.
  for (const name of fs.readdirSync(dist)) {
    fs.cpSync(join(dist, name), join(commonJs, name), { recursive: true });
  }
  fs.writeFileSync(join(commonJs, "package.json"), '{ "type": "commonjs" }\n');
  bundleModules(dist);
  bundleCommonJs(commonJs);
  writeTwinsForBun();
}

if (fs.realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) buildDist();
