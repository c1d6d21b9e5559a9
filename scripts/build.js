// Makes the command into one executable: build/pagecache, or the path given.
import { execFileSync } from "node:child_process";
import { join, resolve } from "node:path";
import process from "node:process";
import { ROOT } from "./setup.js";

execFileSync("bun", [
  ...["build", "--compile", "--minify", "--bytecode"],
  // By default the executable would obey a bunfig.toml and a .env in whatever directory it is run in.
  ...["--no-compile-autoload-bunfig", "--no-compile-autoload-dotenv"],
  ...["--outfile", resolve(process.argv[2] ?? join(ROOT, "build/pagecache"))],
  "src/cli/main.ts",
], { cwd: ROOT, stdio: "inherit" });
