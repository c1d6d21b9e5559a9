// The package's entry points, as deno.json lists them. Run alone, this prints their files.
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";

const { name, exports } = JSON.parse(
  fs.readFileSync(new URL("../deno.json", import.meta.url), "utf8"),
);

/** The source file of each, by the name under which users import it. */
export const ENTRY_POINTS = Object.fromEntries(
  Object.entries(exports).map(([path, file]) => [name + path.slice(1), file.slice("./".length)]),
);

export const COMMAND = ENTRY_POINTS[`${name}/cli`];
export const LIBRARY = Object.values(ENTRY_POINTS).filter((file) => file !== COMMAND);

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  console.log([...LIBRARY, COMMAND].join("\n"));
}
