// Checks that imports point one way, with no cycle even of types, and that only runtimes/ names a runtime.
import fs from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";

/** From the bottom up. A directory may import from the rows above its own. */
const LAYERS = [
  ["runtimes"],
  ["src/sys"],
  ["src/core"],
  ["src/async"],
  ["src/workers"],
  ["src/input"],
  ["src/advice", "src/cache"],
  ["src/streams", "src/tree"],
  ["src/follow"],
  ["src/process", "src/fs"],
  ["src/snapshot", "src/lock", "src/guard"],
  ["src/cli", "."],
];
const RUNTIME_NAME = /\b(Deno|Bun)\b|\b(bun|node):ffi\b/;
const COMMENT_OR_TEXT = /\/\*[^]*?\*\/|\/\/.*|"(?!\w+:ffi")(\\.|[^"\n])*"|`[^`]*`/g;

const partOf = (file) => dirname(file).split("/").slice(0, 2).join("/");
const layerOf = (file) => LAYERS.findIndex((parts) => parts.includes(partOf(file)));
const under = (root) => fs.readdirSync(root, { recursive: true }).map((name) => join(root, name));
const files = ["mod.ts", ...under("runtimes"), ...under("src")].filter((f) => f.endsWith(".ts"));
const problems = [];
const loads = new Map(files.map((file) => [file, []]));

for (const file of files) {
  const text = fs.readFileSync(file, "utf8");
  if (layerOf(file) < 0) problems.push(`${file} is in no layer`);
  if (layerOf(file) > 0 && RUNTIME_NAME.test(text.replace(COMMENT_OR_TEXT, ""))) {
    problems.push(`${file} names a runtime`);
  }
  for (
    const [, name] of text.matchAll(/^(?:im|ex)port (?:[^";]*from )?"(.+)";/gm)
  ) {
    // On Node, that import makes the standard pipes non-blocking, also for other processes.
    if (name === "node:process") problems.push(`${file} has to use the global process`);
    if (name.startsWith("node:")) continue;
    const target = join(dirname(file), name);
    const isAllowed = partOf(target) === partOf(file) || layerOf(target) < layerOf(file);
    if (!loads.has(target) || !isAllowed) problems.push(`${file} may not import ${name}`);
    else loads.get(file).push(target);
  }
}

const visited = new Set();
function visit(file, trail) {
  if (trail.includes(file)) problems.push(`A cycle: ${[...trail, file].join(" > ")}`);
  if (visited.has(file)) return;
  visited.add(file);
  for (const target of loads.get(file)) visit(target, [...trail, file]);
}
for (const file of files) visit(file, []);

console.log(problems.join("\n") || `The imports of ${files.length} files point one way.`);
process.exitCode = problems.length > 0 ? 1 : 0;
