// Makes the command into one executable: build/pagecache, or the path given. Further arguments are
// flags for `bun build`, such as those that name another build of Bun.
import { execFileSync } from "node:child_process";
import { join, resolve } from "node:path";
import process from "node:process";
import { COMMAND } from "./entry_points.js";
import { ROOT } from "./setup.js";

const [path = join(ROOT, "build/pagecache"), ...flags] = process.argv.slice(2);

execFileSync("bun", [
  ...["build", "--compile", "--minify", "--bytecode"],
  // By default the executable would obey a bunfig.toml and a .env in whatever directory it is run in.
  ...["--no-compile-autoload-bunfig", "--no-compile-autoload-dotenv"],
  ...flags,
  ...["--outfile", resolve(path)],
  COMMAND,
], { cwd: ROOT, stdio: "inherit" });
