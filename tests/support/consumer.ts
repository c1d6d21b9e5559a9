// A user's project, outside the checkout.
import fs from "node:fs";
import process from "node:process";
import { assertEquals } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import { coldFile, fincore, MiB, PAGE, sh, tempDirectory, warmFile } from "./files.ts";
import { output } from "./processes.ts";
import { assertPages } from "./reclaim.ts";

export const NPM_INSTALL = ["npm", "install", "--no-audit", "--no-fund"];

/** A strictly typed program that evicts the file it is given, partly through a worker. */
export function program(specifier) {
  return `import { type CacheChange, cacheTree, evict, fadvise, fadviseSync } from "${specifier}";
    import { guardCache, readUncached, writeUncached } from "${specifier}";

    export const guard = async (): Promise<number> => (await (await guardCache("a")).release()).droppedPages;

    export const read = (): ReadableStream<Uint8Array> => readUncached("a");
    export const copy = () => readUncached("a").pipeTo(writeUncached("b"));

    // @ts-expect-error: that advice needs an open file.
    export const misuse = () => fadviseSync("data.bin", "random");

    const path: string = Reflect.get(globalThis, "process").argv[2];
    await fadvise(path, "dontneed", { length: ${2 * MiB} });
    const change: CacheChange = await evict(path);
    const { cached }: { cached: number } = await cacheTree("status", path);
    console.log(JSON.stringify([change.before, change.after, cached]));`;
}

/** Runs a command that stands for that program. */
export async function assertEvicts(command, options, run = output) {
  using file = warmFile(4 * MiB);
  assertPages(JSON.parse(await run([...command, file.path], options)), [2 * MiB / PAGE, 0, 0]);
  assertEquals(fincore(file.path), 0);
}

/** A strictly typed program that reads the file it is given with each stand-in for `node:fs`. */
export function standInProgram(specifier) {
  return `import type fs from "node:fs";
    import process from "node:process";
    import * as ours from "${specifier}/fs";
    import * as promises from "${specifier}/fs/promises";

    export const asNodes: Pick<typeof fs, keyof typeof ours> = ours;
    export const asNodesPromises: Pick<typeof fs.promises, keyof typeof promises> = promises;
    export const replace = () => ours.createWriteStream("a", { atomic: true, flush: true });

    const path = process.argv[2]!;
    let size = ours.readFileSync(path).length + (await promises.readFile(path)).length;
    for await (const chunk of ours.createReadStream(path)) size += chunk.length;
    console.log(JSON.stringify(size));`;
}

/** Runs a command that stands for that program. */
export async function assertReadsUncached(command, options, run = output) {
  using file = coldFile(4 * MiB);
  assertEquals(JSON.parse(await run([...command, file.path], options)), 12 * MiB);
  assertEquals(fincore(file.path), 0);
}

/** A program that knows nothing of the package. It streams the file it is given. */
export const UNCHANGED_PROGRAM = `import fs from "node:fs";
  import process from "node:process";
  let size = 0;
  for await (const chunk of fs.createReadStream(process.argv[2])) size += chunk.length;
  console.log(JSON.stringify(size));`;

/** Runs a command that stands for that program with the preload. */
export async function assertFollowsScan(command, options, run = output) {
  using file = coldFile(12 * MiB);
  assertEquals(JSON.parse(await run([...command, file.path], options)), 12 * MiB);
  assertEquals(fincore(file.path), 0);
}

/** Runs a command that stands for `pagecache`. */
export async function assertCommandEvicts(command, options, run = output) {
  using file = warmFile(MiB);
  await run([...command, "evict", file.path], options);
  assertEquals(fincore(file.path), 0);
}

export function project() {
  const directory = tempDirectory();
  directory.write("package.json", '{ "type": "module" }');
  directory.write("main.ts", program("@pagecache/fadvise"));
  directory.write("stand_ins.ts", standInProgram("@pagecache/fadvise"));
  directory.write("unchanged.js", UNCHANGED_PROGRAM);
  return directory;
}

/** A repository that holds the checkout's files as they are now, with nothing built. */
export function repository() {
  const directory = tempDirectory();
  const files = sh("git", "-C", ROOT, "ls-files", "-co", "--exclude-standard").split("\n");
  for (const file of files.filter((file) => fs.existsSync(`${ROOT}/${file}`))) {
    directory.write(`fadvise.git/${file}`, fs.readFileSync(`${ROOT}/${file}`));
  }
  const git = (...args) => sh("git", "-C", directory.at("fadvise.git"), ...args);
  git("init", "-q");
  git("add", "-A");
  git("-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-qm", "Test");
  return { ...directory, url: `git+file://${directory.at("fadvise.git")}` };
}

/** Has `make` write a file or a directory at `path`. In one run of scripts/test.js, later calls copy that. */
function makeOnce(name, path, make) {
  const kept = process.env.TEST_WORK && `${process.env.TEST_WORK}/${name}`;
  if (kept && fs.existsSync(kept)) return sh("cp", "-aT", kept, path);
  make();
  if (!kept) return;
  sh("cp", "-aT", path, `${kept}.${process.pid}`);
  if (!fs.existsSync(kept)) fs.renameSync(`${kept}.${process.pid}`, kept);
}

/** Packs a copy of the checkout, as other tests may be reading its dist/. */
function writeTarball(path) {
  using copy = repository();
  const cwd = copy.at("fadvise.git");
  fs.symlinkSync(`${ROOT}/node_modules`, `${cwd}/node_modules`);
  output(["npm", "pack"], { cwd });
  fs.copyFileSync(`${cwd}/${fs.readdirSync(cwd).find((name) => name.endsWith(".tgz"))}`, path);
}

/** A project into which npm has installed the package from a git URL. */
export function withGitInstall() {
  const directory = project();
  makeOnce("from-git", directory.path, () => {
    using source = repository();
    output([...NPM_INSTALL, source.url], { cwd: directory.path });
  });
  return directory;
}

/** A project that has installed the tarball of `npm pack`, which it keeps as package.tgz. */
export function withTarball(installer = NPM_INSTALL) {
  const directory = project();
  const tarball = directory.at("package.tgz");
  makeOnce("package.tgz", tarball, () => writeTarball(tarball));
  output([...installer, "./package.tgz"], { cwd: directory.path });
  return directory;
}
