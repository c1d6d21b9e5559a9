// Seeded programs under the real patch. Each has a few tasks at once, and each task has its own files.
import { bunEntryPoints } from "../../runtimes/bun_files.ts";
import { denoEntryPoints } from "../../runtimes/deno_files.ts";
import { beginLoad } from "../../src/cache/file_records.ts";
import { Patch } from "../../src/follow/patch.ts";
import { patchEntryPoints } from "../../src/follow/patch_entry_points.ts";
import { optionsOfPatch } from "../../src/follow/patch_options.ts";
import { patchTransfers } from "../../src/follow/patch_transfers.ts";
import { onDefect } from "../../src/sys/defects.ts";
import { seeded } from "../support/random.ts";
import { block, runEvents, sleep, time } from "./clock.ts";
import { kernel, MiB, PAGE } from "./kernel.ts";
import { createRuntime, readInOrder, writeInOrder } from "./runtime.ts";

globalThis.simulation = {
  now: time,
  block,
  File: { [Symbol.hasInstance]: (blob) => blob.isUpload },
};

const DATA = new Uint8Array(48 * MiB);

/** Makes a file that is older than the program. Some of it may be hot. */
function oldFile(path, hotShare = kernel.random.pick([0, 0, 0.3])) {
  const file = kernel.create(path);
  file.birthMs -= 500;
  file.size = (12 + kernel.random.below(32)) * MiB;
  for (const index of file.indexesOf(0, Infinity)) file.stored.add(index);
  const start = kernel.random.below(Math.ceil((1 - hotShare) * file.size / PAGE) + 1) * PAGE;
  for (const index of file.indexesOf(start, start + hotShare * file.size)) {
    file.pages.set(index, { owner: "the hot set" });
  }
  return file;
}

const leftOf = ({ pages }) =>
  [...pages.values()].filter(({ owner }) => owner === "the program").length;

function expectReleased(file) {
  if (kernel.heldBy(file) > 0) kernel.faults.push(`${file.name} was still held after its call`);
}

async function byFollower(fs, file, method, bytes) {
  const fd = kernel.open({ file });
  for (let offset = 0; offset < bytes; offset += MiB) {
    await new Promise((resolve) => fs[method](fd, DATA, 0, MiB, offset, resolve));
    await sleep(kernel.random.below(100) === 0 ? 2500 : 0.3);
  }
  await new Promise((resolve) => fs.close(fd, resolve));
  expectReleased(file);
}

/** Each resolves to a file of which no page of the program's may be left. */
const SCANS = {
  async readFile({ deno }, path) {
    const file = oldFile(path);
    await deno.readFile(kernel.random.pick([path, `.${path}`]));
    expectReleased(file);
    return file;
  },
  readFileSync({ deno }, path) {
    const file = oldFile(path);
    kernel.whileBlocking(() => deno.readFileSync(path));
    expectReleased(file);
    return file;
  },
  async download({ deno }, path) {
    const file = oldFile(path);
    const opened = await deno.open(path);
    const stall = (offset) => offset === 6 * MiB && sleep(kernel.random.pick([0, 3000]));
    await readInOrder(file, { end: kernel.random.pick([9 * MiB, Infinity]), onStep: stall });
    opened[kernel.random.pick(["close", "closeUnseen"])]();
    expectReleased(file);
    return file;
  },
  async slowDownloadAmongSockets({ deno }, path) {
    const file = oldFile(path, 0);
    const opened = await deno.open(path, { lowest: 500 });
    await readInOrder(file, { onStep: (offset) => offset === 8 * MiB && sleep(3000) });
    opened.closeUnseen();
    return file;
  },
  async response({ bun }, path) {
    const file = oldFile(path);
    await bun.file(path)[kernel.random.pick(["send", "bytes"])]();
    return file;
  },
  async keptBunFile({ bun }, path) {
    const file = oldFile(path);
    const kept = bun.file(path);
    await sleep(2000);
    kernel.load(file, 0, 4 * MiB, "a neighbour");
    await kept.bytes();
    return file;
  },
  async writeFile({ deno }, path) {
    if (kernel.random.below(2) === 0) oldFile(path);
    else kernel.coldNames.add(path);
    await deno.writeFile(path, DATA.subarray(0, (9 + kernel.random.below(39)) * MiB));
    expectReleased(kernel.find(path));
    if (leftOf(kernel.find(path)) > 0 && !kernel.mayUseSpareMemory) {
      kernel.faults.push(`${path} was still cached after its call`);
    }
    return kernel.find(path);
  },
  async upload({ deno }, path) {
    const opened = await deno.open(path, { write: true, createNew: true });
    await writeInOrder(opened, (9 + kernel.random.below(39)) * MiB);
    const isSeen = kernel.random.below(2) === 0;
    opened.isClosedLater = kernel.random.below(2) === 0;
    kernel.whileBlocking(() => isSeen ? opened.close() : opened.closeUnseen());
    if (isSeen) expectReleased(opened.file);
    return opened.file;
  },
  async stream({ fs }, path) {
    const file = oldFile(path);
    await byFollower(fs, file, "read", file.size);
    return file;
  },
  async log({ fs }, path) {
    const file = kernel.create(path);
    await byFollower(fs, file, "write", 30 * MiB);
    return file;
  },
};

/** In these, pages may stay. They only have to lose none that they must keep. */
const HAZARDS = {
  async lateLookup({ deno }, path) {
    oldFile(path, 0.5);
    kernel.coldNames.add(path);
    await deno.readFile(path);
  },
  async lateLookupOfRewrite({ deno }, path) {
    oldFile(path, 1);
    kernel.coldNames.add(path);
    const opened = await deno.open(path, { write: true });
    kernel.write(opened.file, 0, opened.file.size);
    await sleep(50);
    kernel.whileBlocking(() => opened.close());
  },
  async hungMount({ bun }, path) {
    oldFile(path);
    kernel.coldNames.add(path);
    await sleep(100, bun.file(path));
  },
  async neighbourWarms({ bun, deno }, path) {
    const file = oldFile(path, 0);
    bun.file(path);
    await sleep(kernel.random.below(20));
    kernel.load(file, 0, Infinity, "a neighbour");
    oldFile(`${path}.other`, 0);
    await deno.readFile(`${path}.other`);
  },
  async routeIsRead({ bun }, path) {
    oldFile(path);
    const route = bun.file(path);
    await sleep(2000);
    await route.send({ owner: "a route" });
  },
  async uploadNamedAfterFile({ bun }, path) {
    oldFile(path).isUnnamed = true;
    await bun.upload(path).bytes();
  },
  async failedCreate({ deno }, path) {
    const file = oldFile(path);
    const opening = deno.open(path, { write: true, createNew: true });
    kernel.load(file, 0, Infinity, "a neighbour");
    await opening.catch(() => {});
  },
  async replacedMeanwhile({ deno }, path) {
    oldFile(path);
    oldFile(`${path}.next`, 1);
    await deno.readFile(path, {
      onStep: (offset) => offset === 5 * MiB && kernel.rename(`${path}.next`, path),
    });
  },
  async truncatedMeanwhile({ deno }, path) {
    const file = oldFile(path);
    await deno.readFile(path, {
      onStep: (offset) => offset === 10 * MiB && kernel.truncate(file, 9 * MiB),
    });
  },
  async lockedDatabase({ bun }, path) {
    const file = oldFile(path);
    const fd = kernel.open({ file });
    file.isLocked = true;
    await bun.file(path).send({ owner: "a database" });
    await sleep(1000);
    file.isLocked = false;
    kernel.descriptors.delete(fd);
  },
  async updatedDatabase({ deno }, path) {
    const file = oldFile(path);
    const opened = await deno.open(path, { read: true, write: true });
    await deno.readFile(path, { owner: "a database" });
    await readInOrder(file, { owner: "a database" });
    opened.close();
  },
  async prefetchedMeanwhile({ deno }, path) {
    const file = oldFile(path, 0);
    const opened = await deno.open(path);
    await readInOrder(file, { end: 4 * MiB });
    await sleep(30);
    const endLoad = beginLoad(`/${path}`);
    file.protect("a prefetch");
    kernel.load(file, 0, Infinity, "a prefetch");
    endLoad();
    opened.close();
  },
  async temporaryFiles({ deno }, path) {
    kernel.mayUseSpareMemory = kernel.keep === "reused";
    let fetchedBytes = 0;
    for (let count = 0; count < 4; count++) {
      await deno.writeFile(path, DATA.subarray(0, 9 * MiB));
      const opened = await deno.open(path);
      kernel.load(opened.file, 0, Infinity, "the program");
      opened.closeUnseen();
      fetchedBytes += opened.file.fetchedBytes;
      opened.file.fetchedBytes = 0;
      if (kernel.random.below(2) === 0) kernel.names.delete(path);
      else kernel.truncate(opened.file, 0);
    }
    if (kernel.mayUseSpareMemory && fetchedBytes > 9 * MiB) {
      kernel.faults.push(`${path} was dropped again after it had been read back`);
    }
  },
  async rangesAndThenScan({ bun, deno }, path) {
    const file = oldFile(path, 0);
    const isNamedOnly = kernel.random.below(2) === 0;
    for (let count = 0; count < 8; count++) {
      if (isNamedOnly) bun.file(path);
      else (await deno.open(path)).close();
      await sleep(1000);
    }
    if (kernel.keep === "reused" && file.timesOpened > 3) {
      kernel.faults.push(`${path} was looked at for each short range`);
    }
    const opened = isNamedOnly ? bun.file(path) : await deno.open(path);
    await readInOrder(file, { onStep: () => sleep(2) });
    opened.close?.();
    await sleep(5000);
    // What was read before the first round stays.
    const mayStay = 8 * MiB / PAGE;
    if (leftOf(file) > mayStay) kernel.faults.push(`the scan of ${path} stayed`);
  },
  async failingDisk({ deno }, path) {
    await deno.writeFile(path, DATA, { failsToStore: true });
  },
};

/** The program may read from the disk, out of anybody's sight, only in these. */
const FETCHING_UNSEEN = [
  "lateLookup",
  "routeIsRead",
  "replacedMeanwhile",
  "truncatedMeanwhile",
  "lockedDatabase",
  "updatedDatabase",
  "prefetchedMeanwhile",
  "temporaryFiles",
  "stream",
];

function chooseTasks(random) {
  const names = Object.keys(random.below(2) === 0 ? SCANS : { ...SCANS, ...HAZARDS });
  const chosen = Array.from({ length: 1 + random.below(4) }, () => random.pick(names));
  // Other tasks would bring rounds and fetched bytes of their own.
  if (chosen[0] === "rangesAndThenScan") return [chosen[0]];
  return withoutConflicts(chosen.filter((name) => name !== "rangesAndThenScan"));
}

function withoutConflicts(chosen) {
  // Such reading can pay for a neighbour's pages. The rules allow that, and the docs say so.
  return chosen.includes("neighbourWarms")
    ? chosen.filter((name) => !FETCHING_UNSEEN.includes(name))
    : chosen;
}

/** Runs one program, and resolves to the names of its tasks and to what went against the rules. */
export async function simulate(seed) {
  const random = seeded(seed);
  kernel.reset(random);
  onDefect((text) => kernel.faults.push(text));
  const runtime = createRuntime();
  kernel.keep = random.pick(["reused", "none"]);
  const patch = new Patch(optionsOfPatch(undefined, [], kernel.keep));
  patchTransfers(patch, runtime.fs);
  patchEntryPoints(patch, [
    ...denoEntryPoints(runtime.deno, {}),
    ...bunEntryPoints(runtime.bun, {}),
  ]);

  const tasks = chooseTasks(random);
  const scanned = [];
  let running = tasks.length;
  tasks.forEach(async (name, index) => {
    await sleep(random.pick([0, 5, 40, 400]));
    const file = await (SCANS[name] ?? HAZARDS[name])(runtime, `/${name}${index}`);
    if (file) scanned.push(file);
    running--;
    if (running > 0 || random.below(2) === 0) return;
    // The process ends, perhaps in the middle of a round.
    await sleep(random.below(200) / 10);
    kernel.whileBlocking(() => patch.restore());
  });
  const timers = await runEvents(60_000);

  const { faults } = kernel;
  if (running > 0) faults.push("a call never settled");
  if (timers > 0) faults.push("a timer was left after the last use");
  if (kernel.heldBy() > 0) faults.push("a descriptor was left open");
  const mustLeaveNothing = tasks.every((name) => name in SCANS);
  for (const file of mustLeaveNothing ? scanned : []) {
    const left = leftOf(file);
    const wasScan = file.fetchedBytes === 0 || file.fetchedBytes >= MiB;
    if (left > 0 && wasScan) faults.push(`${left * PAGE / MiB} MiB of ${file.name} stayed`);
    if (file.fetchedBytes > file.size + MiB) faults.push(`${file.name} was read twice`);
  }
  kernel.whileBlocking(() => patch.restore());
  return { tasks, faults: [...new Set(faults)] };
}
