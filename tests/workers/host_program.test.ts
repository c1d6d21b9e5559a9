// The package inside the tools that users run their programs with.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { PAGECACHE, pagecache, quoted } from "../support/command.ts";
import { coldFile, coldFiles, fincore, KiB, MiB, PAGE, warmFile } from "../support/files.ts";
import {
  evaluate,
  output,
  pause,
  RUN,
  started,
  THREADS,
  until,
  urlOf,
} from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on, RUNTIME, test } from "../support/test.ts";

test("the four advices that set a mode start no thread, nor on Deno do the others", () => {
  using file = warmFile(MiB);
  const advices = ["normal", "sequential", "random", "noreuse"];
  if (RUNTIME === "deno") advices.push("willneed", "dontneed");
  const workers = evaluate(`
    ${THREADS}
    let messages = 0;
    threads.Worker.prototype.postMessage = function () { messages++; this.terminate(); };
    const fd = fs.openSync("${file.path}");
    for (const advice of ${JSON.stringify(advices)}) await lib.fadvise(fd, advice);
    return messages;`);
  assertEquals(workers, 0);
  assertPages(fincore(file.path), RUNTIME === "deno" ? 0 : MiB / PAGE);
});

on("deno")("nothing is left over for the sanitizers of Deno.test", () => {
  using files = coldFiles(1500, KiB);
  const main = files.write(
    "main.test.ts",
    `import fs from "node:fs";
    import * as lib from "${urlOf("mod.ts")}";
    const steps = {
      cacheTree: () => lib.cacheTree("prefetch", "."),
      saveSnapshot: () => lib.saveSnapshot(".", "saved"),
      restoreSnapshot: () => lib.restoreSnapshot("saved"),
      lockPages: async () => await (await lib.lockPages("0")).release(),
      readUncached: () => new Response(lib.readUncached("1")).bytes(),
      async fadvise() {
        const fd = fs.openSync("2");
        await lib.fadvise(fd, "dontneed");
        fs.closeSync(fd);
      },
    };
    for (const [name, step] of [...Object.entries(steps), ...Object.entries(steps)]) {
      Deno.test(name, { sanitizeOps: true, sanitizeResources: true }, async () => { await step(); });
    }`,
  );
  assertMatch(output(["deno", "test", "-A", "--no-check", main], { cwd: files.path }), /12 passed/);
});

on("bun").slow("the workers of old loads end under bun --hot", async () => {
  using file = warmFile(MiB);
  const source = (load) =>
    `import { evict } from "${urlOf("mod.ts")}";
    await evict("${file.path}");
    console.log("load ${load};");`;
  const main = file.directory.write("main.ts", source(0));
  await using bun = await started(["bun", "--hot", "--no-clear-screen", main]);
  const threads = () => fs.readdirSync(`/proc/${bun.pid}/task`).length;
  const afterOneLoad = threads();
  for (let load = 1; load <= 20; load++) {
    await pause(100);
    fs.writeFileSync(main, source(load));
    await until(() => bun.printed.stdout.includes(`load ${load};`));
  }
  assert(threads() > afterOneLoad + 10, "the loads did not start workers of their own");
  await until(() => threads() <= afterOneLoad, 30_000);
});

on("node")("a preload in NODE_OPTIONS does not run again in a worker", () => {
  using file = warmFile(MiB);
  const { directory } = file;
  const code = `process.getBuiltinModule("fs").appendFileSync("${directory.at("ran")}", "x");`;
  const preloads = `--require ${directory.write("a.cjs", code)} --import ${
    directory.write("b.mjs", code)
  }`;
  evaluate(`await lib.evict("${file.path}");`, { env: { ...process.env, NODE_OPTIONS: preloads } });
  assertEquals([fs.readFileSync(directory.at("ran"), "utf8"), fincore(file.path)], ["xx", 0]);
});

on("bun")("under a limit on virtual memory, the error names that limit", () => {
  const { status, stderr } = pagecache(["status", "."], { prefix: ["prlimit", "--as=2048000000"] });
  assertEquals(status, 1);
  assertMatch(stderr, /JIT.*ulimit -v/);
});

test("the standard pipes stay blocking, in a program and under run", () => {
  using file = coldFile(MiB);
  const flags = "grep -h flags /proc/$PPID/fdinfo/[01] > $0";
  const main = file.directory.write(
    "main.mjs",
    `import { execFileSync } from "node:child_process";
    import { readFile } from "${urlOf("src/fs/promises.ts")}";
    await readFile("data.bin");
    execFileSync("sh", ["-c", '${flags}', "inside"], { stdio: "ignore" });`,
  );
  const run = [...PAGECACHE, "run", "-q", "data.bin", "--", "sh", "-c", flags, "wrapped"];
  for (
    const [name, command] of [["inside", quoted([...RUN, main])], [
      "wrapped",
      `${quoted(run)} 2>&1`,
    ]]
  ) {
    output(["sh", "-c", `: | ${command} | cat`], { cwd: file.directory.path });
    const values = fs.readFileSync(file.directory.at(name), "utf8").match(/\d+/g);
    assertEquals([name, values.map((value) => parseInt(value, 8) & fs.constants.O_NONBLOCK)], [
      name,
      [0, 0],
    ]);
  }
});
