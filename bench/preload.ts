// Unchanged programs, with the preload against without it. The contests have the form of those in
// fast_disk.ts.
import { equal, ok } from "node:assert/strict";
import {
  coldFile,
  fincore,
  GiB,
  KiB,
  makeCold,
  MiB,
  sh,
  warmFile,
} from "../tests/support/files.ts";
import { slowDisk } from "../tests/support/mounts.ts";
import { UNCHANGED } from "./contenders.ts";
import { cachedPagesUnder, coldTree } from "./fixtures.ts";

/** `check` is for the side with the preload. */
function withAndWithout(args, check) {
  return Object.entries(UNCHANGED).flatMap(([against, { bare, preloaded }]) => [
    { name: against, command: bare(...args) },
    { name: `${against}, with the preload`, command: preloaded(...args), against, check },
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

function streaming(title, { path }, size) {
  return {
    title,
    before: () => makeCold(path),
    check: ({ bytes }) => equal(bytes, size),
    contenders: withAndWithout(["stream", path], () => equal(fincore(path), 0)),
  };
}

function stall(use) {
  const paths = [64 * MiB, GiB].map((size) => use(coldFile(size)).path);
  return {
    title: "The longest stall of the event loop in `fs.createReadStream` of 1 GiB",
    before: () => paths.forEach(makeCold),
    contenders: withAndWithout(["stall", ...paths], () => equal(fincore(paths[1]), 0)),
  };
}

const DIRECT_READS =
  'for file in "$1"/*/*; do dd if="$file" of=/dev/null bs=16M iflag=direct; done';

function packing(use, size) {
  const { path } = coldTree(4, size, use(slowDisk()).path);
  function check({ bytes }) {
    ok(bytes > 4 * size);
    equal(cachedPagesUnder(path), 0);
  }
  return {
    title: `node-tar of four files of ${size / MiB} MiB on the slow disk`,
    before: () => sh("vmtouch", "-qe", path),
    contenders: [
      ...withAndWithout(["tar", path], check),
      {
        name: "direct reads of 16 MiB",
        command: ["sh", "-ec", DIRECT_READS, "sh", path],
        against: "Node",
      },
    ],
  };
}

export const PRELOAD = {
  preloadExpress: onCachedFile(
    "express serving a cached file of 16 KiB, for each request",
    16 * KiB,
    ({ directory }) => ["express", directory.path, "data.bin"],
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
  preloadStall: stall,
};

export const PRELOAD_ON_SLOW_DISK = {
  preloadSlowStream: (use) =>
    streaming(
      "`fs.createReadStream` of 512 MiB on the slow disk",
      coldFile(512 * MiB, use(slowDisk()).path),
      512 * MiB,
    ),
  preloadSlowTar: (use) => packing(use, 96 * MiB),
  preloadSlowTarLarge: (use) => packing(use, 512 * MiB),
};
