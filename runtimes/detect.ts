import { detectBun } from "./bun.ts";
import { detectDeno } from "./deno.ts";
import { detectNode } from "./node.ts";
import type { Runtime } from "./runtime.ts";

let detected: Runtime | null | undefined;

/** The runtime in use, or null if it has no FFI. It is looked for once, on first use. */
export function currentRuntime(): Runtime | null {
  // Node comes last because the others imitate it.
  if (detected === undefined) {
    detected = detectDeno() ?? detectBun() ?? detectNode() ?? null;
  }
  return detected;
}
