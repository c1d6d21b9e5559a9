// Loading just what is needed, on the slow disk. Everything is cold before each run, the executables too.
// The contests have the form of those in fast_disk.ts.
import { equal } from "node:assert/strict";
import fs from "node:fs";
import { dirname, join } from "node:path";
import { executable } from "../scripts/setup.js";
import { coldFile, MiB, sh } from "../tests/support/files.ts";
import { makeMountCold, slowDisk } from "../tests/support/mounts.ts";
import { onEach, PAGECACHE } from "./contenders.ts";
import { realTree } from "./night.ts";

function copyTo(disk, path, name) {
  sh("cp", "-RH", "--preserve=mode", path, join(disk.path, name));
  return join(disk.path, name);
}

/** A loader may outlast its program for a moment. */
function makeAllCold(disk) {
  sh("sleep", "1");
  makeMountCold(disk);
}

/** Returns the bare program, the program with some loading beside it by a shell, and the same by `--exec`. */
function threeWays(name, loading, program) {
  // The time is that until the program has ended, so nothing may wait for the loader's output.
  const shell = (line) => ["sh", "-c", `exec 2> /dev/null; ${line}`];
  const [load, run] = [loading.join(" "), program.join(" ")];
  return [
    { name, command: shell(run) },
    {
      name: `${name}, with \`${loading[1]} &\``,
      command: shell(`${load} -q >&2 & ${run}`),
      against: name,
    },
    {
      name: `${name}, by \`${loading[1]} --exec\``,
      command: shell(`${load} --exec ${run}`),
      against: name,
    },
  ];
}

function quickStart(use) {
  const { disk, path } = realTree(use);
  const command = copyTo(disk, PAGECACHE, "pagecache");
  const node = copyTo(disk, dirname(dirname(executable("node"))), "node");
  const bun = copyTo(disk, sh("sh", "-c", "command -v bun"), "bun");
  const app = join(disk.path, "app.cjs");
  const packages = ["jest", "express", "fastify", "fs-extra", "pino"];
  fs.writeFileSync(app, `${JSON.stringify(packages)}.forEach((name) => require(name));`);
  const runtimes = { Node: [node, `${node}/bin/node`], Bun: [bun, bun] };
  const contenders = Object.entries(runtimes).flatMap(([name, [files, runtime]]) => {
    const saved = join(disk.path, `${name}.snapshot`);
    sh(command, "snapshot", "-q", path, files, app, "-o", saved, "--record", runtime, app);
    return threeWays(name, [command, "restore", saved], [runtime, app]);
  });
  return {
    title: "The cold start of an app with Jest, express and Fastify",
    before: () => makeAllCold(disk),
    warmsUp: false,
    contenders,
  };
}

function mappedFile(use) {
  const disk = use(slowDisk());
  const { path } = coldFile(512 * MiB, disk.path);
  const command = copyTo(disk, PAGECACHE, "pagecache");
  return {
    title: "Reading 512 MiB through a mapping",
    before: () => makeAllCold(disk),
    warmsUp: false,
    contenders: threeWays("vmtouch", [command, "prefetch", path], ["vmtouch", "-qt", path]),
  };
}

function scatteredBlocks(use) {
  const disk = use(slowDisk());
  const { path } = coldFile(512 * MiB, disk.path);
  return {
    title: "Reading 2,000 scattered blocks of 4 KiB",
    before: () => makeMountCold(disk),
    check: ({ bytes }) => equal(bytes, 2000 * 4096),
    warmsUp: false,
    contenders: onEach((name, job) => [
      { name, command: job("scattered", "nothing", path) },
      {
        name: `${name}, after \`prefetch\` with \`ranges\``,
        command: job("scattered", "prefetch", path),
        against: name,
      },
      {
        name: `${name}, after a loop of \`fadviseSync\``,
        command: job("scattered", "fadviseSync", path),
        against: name,
      },
    ]),
  };
}

export const COLD_START = { quickStart, mappedFile, scatteredBlocks };
