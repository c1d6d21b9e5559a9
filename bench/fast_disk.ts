// What is timed. Each contest is given a function that takes its fixtures for removal afterwards.
// `before` and `check` run around every run; `against` names the peer of a ratio.
import { equal, match } from "node:assert/strict";
import { coldFile, fincore, GiB, KiB, makeCold, MiB, PAGE, sh } from "../tests/support/files.ts";
import { C_PEER, onBun, onEach, PAGECACHE } from "./contenders.ts";
import { assertLoaded, cachedPagesUnder, coldSource, coldTree } from "./fixtures.ts";

const isCold = (path) => () => equal(fincore(path), 0);
const pagecache = (...args) => ({ name: `pagecache ${args[0]}`, command: [PAGECACHE, ...args] });

function call(use) {
  const { path } = use(coldFile(MiB));
  const [count, against] = [30_000, "C loop"];
  return {
    title: "`fadviseSync` on a descriptor",
    before: () => makeCold(path),
    check: () => equal(fincore(path), 1), // A read after "random" brings in no more.
    contenders: [
      { name: against, command: [C_PEER, path, count] },
      ...onEach((name, job) => {
        const terms = { against };
        return [
          { name, command: job("fadviseSync", path, count), ...terms },
          { name: `${name}, with a range`, command: job("fadviseRange", path, count), ...terms },
        ];
      }),
    ],
  };
}

function read(use) {
  const { path, directory } = use(coldFile(GiB));
  return {
    title: "Reading a cold 1 GiB file",
    directory: directory.path,
    before: () => makeCold(path),
    check: ({ bytes, stderr }) => equal(bytes ?? Number(stderr.match(/^(\d+) bytes/m)[1]), GiB),
    contenders: [
      ...onEach((runtime, job) => {
        const against = `${runtime} \`createReadStream\``;
        const [name, command] = [`${runtime} \`readUncached\``, job("readUncached", path)];
        return [
          { name: against, command: job("createReadStream", path) },
          { name, command, against, check: isCold(path) },
        ];
      }),
      { name: "Bun textbook loop", command: onBun("readTextbook", path) },
      {
        name: "`dd iflag=nocache`",
        command: ["dd", `if=${path}`, "of=/dev/null", "bs=1M", "iflag=nocache"],
      },
    ],
  };
}

function copy(use) {
  const { path, directory, to, before } = use(coldSource(GiB));
  const against = "nocache cp";
  const ours = { against, check: () => equal(fincore(path) + fincore(to), 0) };
  return {
    title: "Copying a cold 1 GiB file",
    directory: directory.path,
    before,
    check: () => sh("cmp", path, to),
    contenders: [
      { name: against, command: ["nocache", "cp", path, to] },
      { ...pagecache("copy", path, to), ...ours },
    ],
  };
}

function prefetching(title, path, pages) {
  return {
    title,
    before() {
      sh("vmtouch", "-qe", path);
      equal(cachedPagesUnder(path), 0);
    },
    check: () => assertLoaded(cachedPagesUnder(path), pages),
    contenders: [
      { name: "vmtouch -t", command: ["vmtouch", "-t", path] },
      { ...pagecache("prefetch", "--summary", path), against: "vmtouch -t" },
    ],
  };
}

function prefetchTree(use) {
  const { path } = use(coldTree(20_000, 16 * KiB));
  const pages = 20_000 * Math.ceil(16 * KiB / PAGE);
  return prefetching("Prefetching 20,000 cold 16 KiB files", path, pages);
}

function status(use) {
  const { path } = use(coldTree(100_000, KiB));
  const says = (pattern) => ({ stdout }) => match(stdout, pattern);
  return {
    title: "The status of 100,000 files",
    contenders: [
      { name: "vmtouch", command: ["vmtouch", path], check: says(/Files: 100000\n/) },
      {
        ...pagecache("status", "--summary", path),
        against: "vmtouch",
        check: says(/^ *0 B .* 100,000 files/m),
      },
    ],
  };
}

export const FAST_DISK = { call, read, copy, prefetchTree, status };
