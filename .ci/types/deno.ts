// The package spells out the parts of Deno that it uses. This checks them against the real types.
import type { DenoFile } from "../../mod.ts";
import type { DenoApi } from "../../runtimes/deno.ts";

Deno satisfies DenoApi;
Deno.FsFile.prototype satisfies DenoFile;
