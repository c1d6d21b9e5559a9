// Shows a file going cold, then a hot set that is saved, lost and restored, on each runtime.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { CACHE, executable, ROOT } from "./setup.js";

const RUNTIMES = {
  Deno: ["deno", "run", "--allow-ffi", "--allow-read", "--allow-write"],
  Bun: ["bun"],
  Node: [executable("node")],
};

const STEPS = [
  "evict data.bin",
  "prefetch --offset 16M --length 24M --quiet data.bin",
  "status data.bin",
  "snapshot data.bin -o hot.snapshot",
  "advise dontneed data.bin",
  "status data.bin",
  "restore hot.snapshot",
  "status data.bin",
];

// Not the system's temporary directory, which may be in memory.
const cwd = fs.mkdtempSync(join(CACHE, "demo-"));
process.on("exit", () => fs.rmSync(cwd, { recursive: true }));
process.on("SIGINT", () => process.exit(130));

for (const [name, [runtime, ...flags]] of Object.entries(RUNTIMES)) {
  console.log(`\n=== ${name}, on a file of 64 MiB that has just been written ===`);
  fs.writeFileSync(join(cwd, "data.bin"), randomBytes(64 * 2 ** 20));
  for (const step of STEPS) {
    console.log(`\n$ pagecache ${step}`);
    const args = [...flags, join(ROOT, "src/cli/main.ts"), ...step.split(" ")];
    execFileSync(runtime, args, { cwd, stdio: "inherit" });
  }
}
