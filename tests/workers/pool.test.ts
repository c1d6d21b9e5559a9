import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { fadvise } from "../../mod.ts";
import { assertBelow } from "../support/bounds.ts";
import { fincore, handlesOf, MiB, PAGE, warmFile } from "../support/files.ts";
import { faulty } from "../support/mounts.ts";
import { entryOf, evaluate, output, RUN, THREADS, traced } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

test("thousands of calls at once all settle, each with its own result", async () => {
  using file = warmFile(MiB);
  const refs = [file.path, 19_999, file.directory.at("missing")];
  const results = await Promise.allSettled(
    Array.from({ length: 6000 }, (_, i) => fadvise(refs[i % 3], "dontneed")),
  );
  results.forEach(({ reason }, i) =>
    assertEquals(reason?.code, [undefined, "EBADF", "ENOENT"][i % 3])
  );
  assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
});

test("calls settle in a user's workers, which then end by themselves", () => {
  using file = warmFile(MiB);
  const worker = file.directory.write(
    "worker.mjs",
    `import { parentPort } from "node:worker_threads";
    import { fadvise } from "${entryOf("mod.ts")}";
    Promise.all(Array.from({ length: 1000 }, () => fadvise("${file.path}", "dontneed")))
      .then((results) => parentPort.postMessage(results.length));`,
  );
  const counts = evaluate(`
    const { Worker } = await import("node:worker_threads");
    const { once } = await import("node:events");
    return await Promise.all([1, 2].map(() => once(new Worker("${worker}"), "message")));`);
  assertEquals([counts, fincore(file.path)], [[[1000], [1000]], 0]);
});

test("a pending call keeps the process alive, and an idle worker does not", () => {
  using file = warmFile(MiB);
  const main = file.directory.write(
    "main.mjs",
    `import { fadvise } from "${entryOf("mod.ts")}";
    const evict = () => fadvise("${file.path}", "dontneed");
    evict().then(() => setTimeout(() => evict().then(() => console.log("done")), 50));`,
  );
  assertEquals([output([...RUN, main]), fincore(file.path)], ["done\n", 0]);
});

test("the event loop turns while a call is stuck in the kernel", ["strace"], () => {
  using file = warmFile(PAGE);
  const body = `
    const fd = fs.openSync("${file.path}");
    await lib.fadvise(fd, "willneed");
    let turns = 0;
    const timer = setInterval(() => turns++, 1);
    await lib.fadvise(fd, "dontneed");
    clearInterval(timer);
    return turns;`;
  traced("fadvise64", (strace) => {
    assertBelow(
      5,
      evaluate(body, { prefix: [...strace, "-e", "inject=fadvise64:delay_enter=500ms"] }),
    );
  });
});

test("if a worker dies, its call rejects and the next gets a new one", () => {
  using file = warmFile(MiB);
  const code = evaluate(`
    ${THREADS}
    const { Worker } = threads;
    await lib.fadvise("${file.path}", "willneed");
    const { postMessage } = Worker.prototype;
    Worker.prototype.postMessage = function () { this.terminate(); };
    const { code } = await failure(() => lib.fadvise("${file.path}", "willneed"));
    Worker.prototype.postMessage = postMessage;
    await lib.fadvise("${file.path}", "dontneed");
    return code;`);
  assertEquals([code, fincore(file.path)], ["ECANCELED", 0]);
});

test("if no worker can start, the calling thread does the work", () => {
  using file = warmFile(MiB);
  const sizes = evaluate(`
    ${THREADS}
    threads.Worker.prototype.postMessage = function () { this.terminate(); };
    return await Promise.all([1, 2, 3].map(async () => (await lib.evict("${file.path}")).pages));`);
  assertEquals([sizes, fincore(file.path)], [Array(3).fill(MiB / PAGE), 0]);
});

test("the import starts no worker and opens no library", () => {
  const used = evaluate(
    `${THREADS}
    const ffi = globalThis.Deno ?? process.getBuiltinModule(globalThis.Bun ? "bun:ffi" : "node:ffi");
    const { dlopen } = ffi;
    const used = new Set();
    ffi.dlopen = (...args) => (used.add("dlopen"), dlopen(...args));
    const { ref } = threads.Worker.prototype;
    threads.Worker.prototype.ref = function () { return used.add("thread"), ref.call(this); };
    const { fadvise } = await import("${entryOf("mod.ts")}");
    const atImport = [...used];
    await failure(() => fadvise("/", "willneed"));
    return [atImport, [...used]];`,
    { entry: "node:os" },
  );
  assertEquals(used, [[], ["dlopen", "thread"]]);
});

test("the pool grows while a worker is stuck", ["root", "cc", "pkg-config"], () => {
  using mount = faulty("hang");
  using file = warmFile(MiB);
  const hang = `${mount.backing}/hang`;
  fs.writeFileSync(hang, "");
  try {
    const cached = evaluate(
      `const stuck = failure(() => lib.residency("${mount.path}/missing"));
      const { cached } = await lib.residency("${file.path}");
      fs.rmSync("${hang}");
      await stuck;
      return cached;`,
      { timeout: 15_000, killSignal: "SIGKILL" },
    );
    assertPages(cached, MiB / PAGE);
  } finally {
    fs.rmSync(hang, { force: true });
  }
});
