// The examples in the README, the docs and the doc comments.
import fs from "node:fs";
import { join } from "@std/path";
import { ENTRY_POINTS } from "../../scripts/entry_points.js";
import { ROOT } from "../../scripts/setup.js";
import { entryOf } from "./processes.ts";

const under = (directory) =>
  fs.readdirSync(join(ROOT, directory), { recursive: true }).map((name) => join(directory, name));

const fromCheckout = (code) =>
  code.replace(/@pagecache\/fadvise[\w/]*/g, (name) => entryOf(ENTRY_POINTS[name]));

/** Lets the programs in a directory import the npm packages that the recipes use. */
export function installPackages(directory) {
  const names = "@fastify/static archiver express fastify graceful-fs memfs pino tar yazl".split(
    " ",
  );
  const dependencies = Object.fromEntries(names.map((name) => [name, "*"]));
  directory.write("package.json", JSON.stringify({ type: "module", dependencies }));
  const modules = directory.at("node_modules");
  if (!fs.existsSync(modules)) fs.symlinkSync(join(ROOT, "node_modules"), modules);
}

export const EXAMPLES = ["README.md", "mod.ts", ...under("docs"), ...under("src")]
  .filter((file) => /\.(md|ts)$/.test(file))
  .flatMap((file) => {
    const text = fs.readFileSync(join(ROOT, file), "utf8").replace(/^ \* ?/gm, "");
    return [...text.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], i) => ({
      name: `${file}, example ${i + 1}`,
      code: fromCheckout(code).replace("port: 8000", "port: 0"),
      runtime: code.match(/\b(Deno|Bun)\./)?.[1].toLowerCase(),
    }));
  });

export const exampleWith = (words) => EXAMPLES.find(({ code }) => code.includes(words)).code;

/** The blocks of the recipes in another language. */
export function recipesIn(language) {
  const text = fs.readFileSync(join(ROOT, "docs/recipes.md"), "utf8");
  return text.split(`\`\`\`${language}\n`).slice(1).map((rest) => rest.split("```")[0]);
}
