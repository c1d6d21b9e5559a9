import { assertEquals } from "@std/assert";
import { mayBeOverdue } from "../../runtimes/node_exit.ts";
import { PAGECACHE } from "../support/command.ts";
import { coldFile, MiB } from "../support/files.ts";
import { REGISTER, resultOf } from "../support/preload.ts";
import { output, preloading, RUN } from "../support/processes.ts";
import { on } from "../support/test.ts";

const test = on("node");

test("process.exit() does not hang once a file has been followed", () => {
  using file = coldFile(9 * MiB);
  // Without a collection, Node hangs in most runs of this. The buffer makes one overdue, and the
  // last listener sets the compiler to work on a long function.
  const body = `fs.readFileSync("data.bin");
    const long = new Function("n", "n = (n * 31 + 1) % 1000;".repeat(5000));
    const callOften = (times) => { while (times-- > 0) long(1); };
    callOften(8);
    process.on("exit", () => callOften(12));
    globalThis.buffer = new ArrayBuffer(30 * MiB);
    console.log(true);
    process.exit();`;
  for (let round = 0; round < 3; round++) {
    assertEquals(resultOf(body, file.directory.path, { timeout: 30_000 }), true);
  }
});

/** Counts the collections that a program asks for, which V8 marks as "testing". */
function collectionsOf(args, cwd) {
  const trace = output([...RUN, "--trace-gc", ...args], { cwd });
  return trace.match(/Mark-Compact .* testing;/g)?.length ?? 0;
}

test("the garbage is collected once, also by the command and in a listener, and not in a worker", () => {
  using file = coldFile(9 * MiB);
  const { directory } = file;
  const read = `require("node:fs").readFileSync("data.bin");`;
  const programs = [
    `process.on("exit", () => { ${read} ${read} });`,
    `const { isMainThread, Worker } = require("node:worker_threads");
    if (isMainThread) new Worker(__filename); else ${read}`,
  ].map((text, index) => [...preloading(REGISTER), directory.write(`${index}.cjs`, text)]);
  assertEquals(
    [[PAGECACHE.at(-1), "--version"], ...programs].map((args) =>
      collectionsOf(args, directory.path)
    ),
    [1, 1, 0],
  );
});

test("a command that has work at exit collects only once too", () => {
  using file = coldFile(MiB / 8);
  assertEquals(
    collectionsOf([PAGECACHE.at(-1), "copy", "data.bin", "copy"], file.directory.path),
    1,
  );
});

test("a large heap is collected at exit only if it has large buffers", () => {
  const cases = [[5, 0], [100, 0], [1000, 30], [1000, 600]];
  assertEquals(
    cases.map(([heap, buffers]) => mayBeOverdue(heap * MiB, buffers * MiB)),
    [true, true, false, true],
  );
});
