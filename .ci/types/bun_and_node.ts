// The back ends spell out the parts of FFI that they use. This checks them against the real types.
import * as bun from "bun:ffi";
import * as node from "node:ffi";
import type { BunFfi } from "../../runtimes/bun.ts";
import type { NodeFfi } from "../../runtimes/node.ts";

bun satisfies BunFfi;
node satisfies NodeFfi;
