// What the package itself costs: the import, stalls of the event loop, and growth with size.
import { equal, match, ok } from "node:assert/strict";
import fs from "node:fs";
import { fincore, GiB, KiB, PAGE, sh } from "../tests/support/files.ts";
import { onEach, PAGECACHE, UNCHANGED } from "./contenders.ts";
import { assertLoaded, cachedPagesUnder, coldSource, coldTree } from "./fixtures.ts";

function importing() {
  return {
    title: "Importing the package",
    check: ({ exports }) => ok(exports > 0),
    contenders: Object.entries(UNCHANGED).flatMap(([runtime, { bare }]) => [
      { name: `${runtime}, fs-extra`, command: bare("import", "fs-extra") },
      {
        name: runtime,
        command: bare("import", "@pagecache/fadvise"),
        against: `${runtime}, fs-extra`,
      },
    ]),
  };
}

function firstAdvice(use) {
  const { path } = use(coldSource(KiB));
  return {
    title: "The first `fadvise` of a program, on a descriptor, once libc is open",
    contenders: onEach((runtime, job) =>
      ["sequential", "dontneed"].map((advice) => {
        return { name: `${runtime} ${advice}`, command: job("firstAdvice", path, advice) };
      })
    ),
  };
}

function stall(use, when, title) {
  const { path, to, before } = use(coldSource(GiB));
  const actions = {
    prefetch: { args: [path], check: () => assertLoaded(fincore(path), GiB / PAGE) },
    evict: {
      args: [path],
      before: () => sh("vmtouch", "-t", path),
      check: () => equal(fincore(path), 0),
    },
    copyUncached: { args: [path, to], check: () => equal(fs.statSync(to).size, GiB) },
  };
  return {
    title: `The longest stall of the event loop over 1 GiB, ${title}`,
    rounds: 5,
    before,
    contenders: onEach((runtime, job) =>
      Object.entries(actions).map(([action, { args, ...steps }]) => {
        return {
          name: `${runtime} \`${action}\``,
          command: job("stall", when, action, ...args),
          ...steps,
        };
      })
    ),
  };
}

/** Each piece of work at one size and at ten times that, with the process's peak memory. */
function atTwoSizes(title, labels, contenders) {
  const [small, large] = [1, 10].map((scale, i) =>
    contenders(scale).map(({ name, command, ...steps }) => {
      return {
        name: `${name}, ${labels[i]}`,
        command: ["time", "-f", "memory %M", ...command],
        ...steps,
      };
    })
  );
  const pairs = small.flatMap((one, i) => [one, { ...large[i], against: one.name }]);
  return { title, rounds: 3, contenders: pairs };
}

function largeFile(use) {
  return atTwoSizes("A file ten times as large", ["1 GiB", "10 GiB"], (scale) => {
    const size = scale * GiB;
    const { path, to, before } = use(coldSource(size));
    const isWritten = () => equal(fs.statSync(to).size, size);
    return [
      ...onEach((runtime, job) => [{
        name: `${runtime} \`readUncached\``,
        command: job("readUncached", path),
        check: ({ bytes }) => equal(bytes, size),
      }, {
        name: `${runtime} \`writeUncached\``,
        command: job("writeUncached", to, size),
        check: isWritten,
      }]),
      { name: "pagecache copy", command: [PAGECACHE, "copy", path, to], check: isWritten },
      {
        name: "pagecache prefetch",
        command: [PAGECACHE, "prefetch", path],
        check: () => assertLoaded(fincore(path), size / PAGE),
      },
    ].map((contender) => ({ ...contender, before }));
  });
}

function largeTree(use) {
  return atTwoSizes("A tree ten times as large", ["1×", "10×"], (scale) => {
    const [listed, loaded] = [coldTree(scale * 100_000, KiB), coldTree(scale * 20_000, 16 * KiB)]
      .map((tree) => use(tree).path);
    const total = new RegExp(` ${(scale * 100_000).toLocaleString("en")} files`);
    const status = (...args) => ({
      name: `pagecache status ${args.join(" ")}`,
      command: [PAGECACHE, "status", ...args, listed],
      check: ({ stdout }) => match(stdout, total),
    });
    return [status("--summary"), status("--top", "10"), {
      name: "pagecache prefetch",
      command: [PAGECACHE, "prefetch", "--summary", loaded],
      before: () => sh("vmtouch", "-qe", loaded),
      check: () =>
        assertLoaded(cachedPagesUnder(loaded), scale * 20_000 * Math.ceil(16 * KiB / PAGE)),
    }];
  });
}

export const COSTS = {
  import: importing,
  firstAdvice,
  stall: (use) => stall(use, "later", "with workers running"),
  firstStall: (use) => stall(use, "first", "as a program's first call"),
  largeFile,
  largeTree,
};
