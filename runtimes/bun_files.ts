/** Bun's own file functions. */

import type { EntryPoint, NamedUse } from "./runtime.ts";

/** The part of `Bun` in use. */
export interface BunFiles {
  file(path: string): object;
}

/** Returns the rows for the table of entry points. */
export function bunEntryPoints(bun: BunFiles): EntryPoint[] {
  const sample = bun.file("/");
  const prototype = Object.getPrototypeOf(sample);

  /** A `File` or an S3 object has a name too, which is no path. */
  function pathOf(value: unknown): unknown {
    const isBunFile = value instanceof Blob && Object.getPrototypeOf(value) === prototype;
    return isBunFile ? Reflect.get(value, "name") : undefined;
  }

  function writing(file: unknown, data: unknown): NamedUse[] {
    return [{ file: pathOf(data), access: "read" }, { file, access: "replace", data }];
  }

  return [{
    owner: bun,
    name: "file",
    form: "sync",
    // A BunFile may be kept, and read much later or many times, as in a server's routes.
    lasts: "always",
    usesOf: ([file]) => typeof file === "number" ? [] : [{ file, access: "read" }],
  }, {
    owner: bun,
    name: "write",
    form: "promise",
    lasts: "call",
    usesOf: ([to, data]) => writing(pathOf(to) ?? to, data),
  }, {
    owner: prototype,
    name: "write",
    form: "promise",
    lasts: "call",
    usesOf: ([data], self) => writing(pathOf(self), data),
  }, {
    owner: prototype,
    name: "writer",
    form: "sync",
    lasts: "open",
    usesOf: (_, self) => [{ file: pathOf(self), access: "write" }],
  }];
}
