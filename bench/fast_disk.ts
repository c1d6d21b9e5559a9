// What is timed. Each contest is given a function that takes its fixtures for removal afterwards.
// `before` and `check` run around every run; `against` names the peer of a ratio.
import { equal, match } from "node:assert/strict";
import fs from "node:fs";
import { coldFile, fincore, GiB, KiB, makeCold, MiB, PAGE, sh } from "../tests/support/files.ts";
import { C_PEER, onBun, onEach, PAGECACHE } from "./contenders.ts";
import { assertLoaded, cachedPagesUnder, coldSource, coldTree, removeFully } from "./fixtures.ts";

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
      { name: against, command: [C_PEER, "fadvise", path, count] },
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

function residency(use) {
  const { path } = use(coldFile(GiB));
  const against = "`mincore` from C";
  return {
    title: "`residency` of a cached 1 GiB file",
    before: () => sh("vmtouch", "-t", path),
    check: ({ cached }) => assertLoaded(cached, GiB / PAGE),
    contenders: [
      { name: against, command: [C_PEER, "mincore", path, 3] },
      ...onEach((name, job) => {
        return { name, command: job("residency", path, 50), against };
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

function write(use) {
  const { path, directory } = use(coldFile(0));
  const dd = ["dd", "if=/dev/zero", `of=${path}`, "bs=1M", "count=1024"];
  return {
    title: "Writing 1 GiB",
    directory: directory.path,
    before: () => removeFully(path, directory.path),
    check: () => equal(fs.statSync(path).size, GiB),
    contenders: [
      ...onEach((runtime, job) => {
        const against = `${runtime} writes, \`fdatasync\``;
        const ours = (name, task) => {
          return { name, command: job(task, path, GiB), against, check: isCold(path) };
        };
        return [
          { name: against, command: job("writePlain", path, GiB) },
          ours(`${runtime} \`writeUncached\``, "writeUncached"),
          ours(`${runtime} with \`sync: true\``, "writeDurable"),
        ];
      }),
      { name: "Bun textbook loop", command: onBun("writeTextbook", path, GiB) },
      { name: "`dd oflag=nocache`", command: [...dd, "oflag=nocache", "conv=fdatasync"] },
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
      { ...pagecache("copy", "--sync", path, to), ...ours, name: "pagecache copy --sync" },
      {
        name: "dd with nocache",
        command: ["dd", `if=${path}`, `of=${to}`, "bs=1M", "iflag=nocache", "oflag=nocache"],
        against,
      },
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

function prefetch(use) {
  const { path } = use(coldFile(GiB));
  const contest = prefetching("Prefetching a cold 1 GiB file", path, GiB / PAGE);
  const library = onEach((runtime, job) => {
    const [name, command] = [`${runtime} \`prefetch\``, job("prefetch", path)];
    return { name, command, against: "vmtouch -t" };
  });
  return { ...contest, contenders: [...contest.contenders, ...library] };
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
      {
        ...pagecache("status", "--depth=1", path),
        name: "pagecache status --depth 1",
        against: "pagecache status",
        check: says(/ 100,000 files/m),
      },
      {
        name: "find with fincore",
        command: ["sh", "-c", 'find "$1" -type f -exec fincore -n {} + | wc -l', "sh", path],
        against: "vmtouch",
        check: says(/^100000\n/),
      },
    ],
  };
}

function statusOfUsr() {
  const files = sh("sh", "-c", "find /usr -type f -printf '%D %i\\n' | sort -u | wc -l");
  return {
    title: "The status of `/usr`",
    contenders: [
      { name: "vmtouch", command: ["vmtouch", "-q", "/usr"] },
      {
        ...pagecache("status", "--summary", "/usr"),
        against: "vmtouch",
        check: ({ stdout }) => match(stdout.replaceAll(",", ""), new RegExp(` ${files} files`)),
      },
    ],
  };
}

function evictTree(use) {
  const { path } = use(coldTree(100_000, KiB));
  return {
    title: "Evicting 100,000 cached files",
    before: () => sh(PAGECACHE, "prefetch", "--quiet", path),
    check: () => equal(cachedPagesUnder(path), 0),
    contenders: [
      { name: "vmtouch -e", command: ["vmtouch", "-e", path] },
      { ...pagecache("evict", "--summary", path), against: "vmtouch -e" },
    ],
  };
}

export const FAST_DISK = {
  call,
  residency,
  read,
  write,
  copy,
  prefetch,
  prefetchTree,
  evictTree,
  status,
  statusOfUsr,
};
