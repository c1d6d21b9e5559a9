import { execFileSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { join } from "@std/path";
import { CACHE, ROOT } from "../../scripts/setup.js";

/** Compiles one of tests/programs, unless that has been done since it last changed. */
export function compiled(name, compiler = "cc", ...flags) {
  const source = join(ROOT, `tests/programs/${name}.c`);
  const program = join(CACHE, `${name}-${compiler}`);
  const builtAt = fs.statSync(program, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (builtAt >= fs.statSync(source).mtimeMs) return program;
  // Another test file may be running or compiling the same program.
  const part = `${program}.${process.pid}`;
  execFileSync(compiler, ["-O1", source, ...flags, "-o", part], { stdio: "pipe" });
  fs.renameSync(part, program);
  return program;
}
