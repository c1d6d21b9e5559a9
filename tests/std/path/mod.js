// Stands in for jsr:@std/path where JSR cannot be reached.
export { dirname, join } from "node:path";
export { fileURLToPath as fromFileUrl, pathToFileURL as toFileUrl } from "node:url";
