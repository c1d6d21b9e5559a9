/** Bun's own file functions. */

import { blobEntryPoints, type EntryPoint, type NamedUse } from "./runtime.ts";

/** The part of `Bun` in use. */
export interface BunFiles {
  file(path: string): object;
}

/** Reading a file's stream gives only promises that have been kept already, so no timer fires meanwhile. */
function streamSteps(): EntryPoint[] {
  const iterator = Object.getPrototypeOf(Object(new ReadableStream()).values());
  return [
    { owner: iterator, name: "next", role: "step", blocks: false },
    { owner: ReadableStreamDefaultReader.prototype, name: "read", role: "step", blocks: false },
  ];
}

function methodsOfWriter(owner: object): EntryPoint[] {
  return [
    { owner, name: "write", role: "step", blocks: true },
    { owner, name: "end", role: "close" },
    { owner, name: "close", role: "close" },
  ];
}

/** Returns the rows for the table of entry points. */
export function bunEntryPoints(bun: BunFiles, fs: object): EntryPoint[] {
  const prototype = Object.getPrototypeOf(bun.file("/"));

  /** A `File` has a name too, which a client may have chosen. So has an S3 object. */
  function pathOf(value: unknown): unknown {
    const isBunFile = value instanceof Blob && Object.getPrototypeOf(value) === prototype &&
      !(value instanceof File);
    return isBunFile ? Reflect.get(value, "name") : undefined;
  }

  function writing(to: unknown, data: unknown): NamedUse[] {
    const file = pathOf(to) ?? to;
    return [{ file: pathOf(data), access: "read", blob: data }, { file, access: "replace", data }];
  }

  return [...blobEntryPoints(prototype, pathOf), ...streamSteps(), {
    owner: bun,
    name: "file",
    role: "use",
    form: "sync",
    // A server sends a BunFile without calling any of its methods.
    lasts: "name",
    usesOf: ([file]) => [{ file, access: "read" }],
  }, {
    // This calls `Bun.file`, which would look at the file for nothing.
    owner: fs,
    name: "openAsBlob",
    role: "use",
    form: "promise",
    lasts: "never",
    usesOf: () => [],
  }, {
    owner: bun,
    name: "write",
    role: "use",
    form: "promise",
    lasts: "call",
    usesOf: ([to, data]) => writing(to, data),
  }, {
    owner: prototype,
    name: "write",
    role: "use",
    form: "promise",
    lasts: "call",
    usesOf: ([data], self) => writing(self, data),
  }, {
    owner: prototype,
    name: "writer",
    role: "use",
    form: "sync",
    lasts: "open",
    usesOf: (_, self) => [{ file: pathOf(self), access: "write" }],
    methodsOf: methodsOfWriter,
  }];
}
