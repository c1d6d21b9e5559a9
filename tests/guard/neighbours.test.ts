// The guard beside processes that come and go, in a tree that changes, and where /proc misleads.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { guardCache } from "../../mod.ts";
import { firstState } from "../../src/guard/file_state.ts";
import { Neighbours } from "../../src/guard/neighbours.ts";
import { identityOf } from "../../src/sys/files/identity.ts";
import { statPath } from "../../src/sys/files/stat.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { pagecache } from "../support/command.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  handlesOf,
  KiB,
  makeCold,
  MiB,
  PAGE,
  tempDirectory,
} from "../support/files.ts";
import {
  evaluate,
  outputAsync,
  pause,
  RUN,
  started,
  UNPRIVILEGED,
  until,
} from "../support/processes.ts";
import { test } from "../support/test.ts";

/** A process that holds a file. It is no child of ours, as it outlives the shell that starts it. */
async function neighbour(path) {
  const pid = Number(
    await outputAsync(["sh", "-c", `sleep 60 < ${path} > /dev/null 2>&1 & echo $!`]),
  );
  await until(() => handlesOf(path, pid) > 0);
  return { [Symbol.dispose]: () => process.kill(pid) };
}

test("once a neighbour has ended, what the program reads in a moment is not taken for its", async () => {
  using file = coldFile(64 * MiB);
  using probe = coldFile(PAGE);
  const guard = await guardCache([file.path, probe.path]);
  {
    using _neighbour = await neighbour(file.path);
    file.warm(0, PAGE);
    // The probe's page goes only after a round and a scan.
    fs.readFileSync(probe.path);
    await until(() => fincore(probe.path) === 0);
  }
  // Nothing shows from outside that the guard has seen the neighbour go.
  await pause(2000);
  fs.readFileSync(file.path);
  await guard.release();
  assertCached(file, [0, PAGE]);
});

test("a process that only peeks at a file is no neighbour", async () => {
  using file = coldFile(PAGE);
  const guarded = {
    identity: identityOf(statPath(file.path)),
    info: { path: file.path },
    state: firstState([]),
  };
  const isHeld = async (program) =>
    (await new Neighbours().findHeld([guarded], program)).has(guarded);
  const holder = await started(["sh", "-c", `exec < ${file.path}; echo ready; exec sleep 60`]);
  await using _holder = holder;
  assert(await isHeld());
  // The program is updated just after the first scan, which has seen the holder.
  assertEquals(
    await isHeld({ has: () => false, update: () => holder.child.kill("SIGKILL") }),
    false,
  );
});

test("files that are renamed to and fro are dropped, and each is counted once", () => {
  using tree = tempDirectory();
  for (let i = 0; i < 500; i++) tree.write(`a/many/${i}`, "");
  fs.mkdirSync(tree.at("b"));
  const cold = tree.write("a/cold", contents(0, 4 * MiB));
  makeCold(cold);
  const program = tree.write(
    "program.mjs",
    `import fs from "node:fs";
    for (const end = Date.now() + 3500; Date.now() < end;) {
      for (const [from, to] of ["ab", "ba"]) {
        for (const name of ["/cold", "/many"]) fs.renameSync(from + name, to + name);
      }
      fs.readFileSync("a/cold");
    }`,
  );
  const { status, stderr } = pagecache(["run", "--strict", "a", "b", "--", ...RUN, program], {
    cwd: tree.path,
  });
  assertEquals([status, fincore(cold)], [0, 0], stderr);
});

test.slow("traffic to /dev/null costs a guard of 50,000 files little", ["a quiet machine"], () => {
  using tree = tempDirectory();
  for (let i = 0; i < 50_000; i++) tree.write(`${i % 100}/${i}`, "");
  const share = evaluate(`
    const guard = await lib.guardCache("${tree.path}");
    const [fd, bytes] = [fs.openSync("/dev/null", "w"), new Uint8Array(${MiB})];
    const timer = setInterval(() => fs.writeSync(fd, bytes), 50);
    await new Promise((done) => setTimeout(done, 2000));
    const before = process.cpuUsage();
    await new Promise((done) => setTimeout(done, 6000));
    const { user, system } = process.cpuUsage(before);
    clearInterval(timer);
    return (user + system) / 6e6;`);
  assert(share < 0.1, `${share} of a core`);
});

test("where /proc is that of another PID namespace, the error names /proc", ["root"], () => {
  using file = coldFile(64 * KiB);
  const { status, stderr } = pagecache(["run", file.path, "--", "cat", file.path], {
    prefix: ["unshare", "-pf"],
  });
  assertEquals([status, fincore(file.path)], [1, 0]);
  assertMatch(stderr, /\/proc belongs to another PID namespace/);
});

test(
  "under hidepid, status says that processes are hidden",
  ["root", "a memory cgroup"],
  async () => {
    using group = memoryLimit();
    const asNobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];
    await using other = await started([
      ...group.prefix,
      ...asNobody,
      "sh",
      "-c",
      "echo ready; exec sleep 60",
    ]);
    // Members of group 0 would see every process.
    const mount = 'mount -t proc -o hidepid=invisible,gid=65533 proc /proc && exec "$@"';
    const prefix = ["unshare", "--mount", "sh", "-c", mount, "sh", ...UNPRIVILEGED];
    assertMatch(
      pagecache(["status", "--pid", `${other.pid}`], { prefix }).stderr,
      /processes are hidden/,
    );
    const { stdout } = pagecache(["status", "--json", "--cgroup", group.path], { prefix });
    assertEquals(JSON.parse(stdout).total.unreadable, 1);
  },
);
