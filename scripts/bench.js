// Starts the benchmark, which is TypeScript, on a Node that can run that.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { executable, ROOT } from "./setup.js";

// Ctrl-C reaches the benchmark too, which needs time to remove its files.
process.on("SIGINT", () => {});
const args = ["--no-warnings", join(ROOT, "bench/main.ts"), ...process.argv.slice(2)];
process.exitCode = spawnSync(executable("node"), args, { stdio: "inherit" }).status ?? 1;
