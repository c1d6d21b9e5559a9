// Stands in for jsr:@std/path where JSR cannot be reached.
export { join } from "node:path";
export { pathToFileURL as toFileUrl } from "node:url";
