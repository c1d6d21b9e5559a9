// Unchanged programs, with the preload against without it. The contests have the form of those in
// fast_disk.ts.
import { equal, ok } from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { ROOT } from "../scripts/setup.js";
import {
  coldFile,
  fincore,
  GiB,
  KiB,
  makeCold,
  MiB,
  sh,
  tempDirectory,
  warmFile,
} from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { RUNTIMES, UNCHANGED } from "./contenders.ts";

/** `check` is for the side with the preload. */
function withAndWithout(args, check) {
  return Object.entries(UNCHANGED).flatMap(([against, { bare, preloaded, baseline }]) => [
    { name: against, command: bare(...args) },
    { name: `${against}, with the preload`, command: preloaded(...args), against, check },
    ...baseline
      ? [{ name: `${against}, with the baseline`, command: baseline(...args), against }]
      : [],
  ]);
}

function onCachedFile(title, size, argsFor) {
  return (use) => {
    const file = use(warmFile(size));
    return {
      title,
      before: () => sh("vmtouch", "-qt", file.path),
      contenders: withAndWithout(argsFor(file), () => ok(fincore(file.path) > 0)),
    };
  };
}

function streaming(title, { path }, size, job = "stream") {
  return {
    title,
    before: () => makeCold(path),
    check: ({ bytes }) => equal(bytes, size),
    contenders: withAndWithout([job, path], () => equal(fincore(path), 0)),
  };
}

function starting(use) {
  const script = use(tempDirectory()).write("empty.js", "");
  return {
    title: "The start of an empty script",
    rounds: 21,
    contenders: Object.entries(RUNTIMES).flatMap(([against, { run, preload: [flag, module] }]) => [
      { name: against, command: [...run, script] },
      {
        name: `${against}, with the preload`,
        command: [...run, flag, join(ROOT, module), script],
        against,
      },
    ]),
  };
}

/** Node has no such functions. */
const withoutNode = (contest) => (use) => {
  const { contenders, ...rest } = contest(use);
  return { ...rest, contenders: contenders.filter(({ name }) => !name.startsWith("Node")) };
};

/** Makes files of holes, which are large and cost nothing. */
function sparseFiles(use, count, size) {
  const directory = use(tempDirectory());
  for (let i = 0; i < count; i++) fs.truncateSync(directory.write(`${i}`, ""), size);
  return directory;
}

const shortReads = (name, size) =>
  withoutNode((use) => ({
    title: `The CPU time for 4 KiB of a file of ${name}, by \`Bun.file\` or \`Deno.open\``,
    contenders: withAndWithout(["shortReads", sparseFiles(use, 1, size).at("0")]),
  }));

function sizes(use) {
  const contenders = withAndWithout(["sizes", sparseFiles(use, 5000, 64 * MiB).path]);
  return {
    title: "The CPU time for `Bun.file(path).size` of 5,000 large files",
    contenders: contenders.filter(({ name }) => name.startsWith("Bun")),
  };
}

function amongSockets(use) {
  const file = use(warmFile(256 * MiB));
  return {
    title: "The CPU time of a server with 10,000 idle sockets, for a cached range of a large file",
    before: () => sh("vmtouch", "-qt", file.path),
    warmsUp: false,
    contenders: withAndWithout(["amongSockets", file.path]),
  };
}

export const PRELOAD = {
  preloadServer: onCachedFile(
    "express on Node, `Bun.serve` and `Deno.serve` with a cached file of 16 KiB, for each request",
    16 * KiB,
    ({ directory }) => ["requests", directory.path, "data.bin"],
  ),
  preloadSmall: onCachedFile(
    "`readFileSync` of a cached 16 KiB",
    16 * KiB,
    ({ path }) => ["readFileSync", path],
  ),
  preloadRandom: onCachedFile(
    "Random reads of 4 KiB in a cached 256 MiB",
    256 * MiB,
    ({ path }) => ["randomReads", path],
  ),
  preloadStream: (use) =>
    streaming("`fs.createReadStream` of a cold 1 GiB", use(coldFile(GiB)), GiB),
  preloadStart: starting,
  preloadSockets: withoutNode(amongSockets),
  preloadShortReads: shortReads("100 MiB", 100 * MiB),
  preloadShortReadsOfHuge: shortReads("100 GiB", 100 * GiB),
  preloadSizes: sizes,
};

export const PRELOAD_ON_SLOW_DISK = {
  preloadSlowStream: (use) =>
    streaming(
      "`fs.createReadStream` of 512 MiB on the slow disk",
      coldFile(512 * MiB, use(slowDisk()).path),
      512 * MiB,
    ),
  preloadSlowOwn: withoutNode((use) =>
    streaming(
      "`Deno.open` and `Bun.file` of 256 MiB on the slow disk",
      coldFile(256 * MiB, use(slowDisk()).path),
      256 * MiB,
      "ownStream",
    )
  ),
};
