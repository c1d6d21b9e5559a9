// Copies and streams of files that another process is changing.
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { assert, assertEquals, assertMatch } from "@std/assert";
import fc from "fast-check";
import { copyUncached, readUncached, writeUncached } from "../../mod.ts";
import { PAGECACHE, printed, quoted } from "../support/command.ts";
import { coldFile, KiB, MiB, sh, tempDirectory } from "../support/files.ts";
import {
  compiled,
  evaluate,
  exec,
  failing,
  output,
  RUN,
  script,
  start,
  started,
  until,
} from "../support/processes.ts";
import { on, test } from "../support/test.ts";

const changing = (path, seed, changes) =>
  started([compiled("change_file"), path, `${seed}`, changes]);

/** A prefix under which each of some calls on a file returns late, which widens any race. */
const delaying = (path, calls, microseconds) => [
  ...["strace", "-fqq", "-o/dev/null", "--seccomp-bpf", "-P", path],
  ...[`--trace=${calls}`, `--inject=${calls}:delay_exit=${microseconds}`],
];

/** Asserts that each byte is what change_file writes at its offset, or a zero if those may be. */
function assertHeldBytes(bytes, mayHaveZeros = false) {
  const period = Uint8Array.from({ length: 251 }, (_, offset) => 1 + offset);
  if (Buffer.alloc(bytes.length, period).equals(bytes)) return;
  const wrong = bytes.findIndex((byte, at) =>
    byte !== 1 + at % 251 && !(mayHaveZeros && byte === 0)
  );
  assertEquals(wrong, -1, `byte ${wrong} of ${bytes.length} is ${bytes[wrong]}`);
}

async function assertCopiesPrefixes(runs, delayMicroseconds) {
  using directory = tempDirectory();
  const [log, copy] = [directory.at("log"), directory.at("copy")];
  await using _appender = await changing(log, 1, "append");
  const command = quoted([...delaying(log, "lseek", delayMicroseconds), ...PAGECACHE]);
  for (let run = 0; run < runs; run++) {
    for (const args of [`copy ${log} ${copy}`, `cat ${log} > ${copy}`]) {
      const sizeBefore = fs.statSync(log).size;
      output(["sh", "-c", `${command} ${args}`]);
      const bytes = fs.readFileSync(copy);
      assert(bytes.length >= sizeBefore, `${bytes.length} of at least ${sizeBefore} bytes`);
      assertHeldBytes(bytes);
    }
  }
}

test("copy and cat of a growing log give a true prefix of it", ["cc", "strace"], async () => {
  await assertCopiesPrefixes(3, 20_000);
});

on("bun").slow("they do so in 100 runs of 100", ["cc", "strace"], async () => {
  await assertCopiesPrefixes(100, 3000);
});

test("whatever is done to a source, a copy or a stream fails clearly or gives bytes that it held", [
  "cc",
  "strace",
], async () => {
  const body = `
    const ways = [
      (to) => lib.copyUncached("source", to),
      (to) => lib.readUncached("source").pipeTo(lib.writeUncached(to, { atomic: true })),
    ];
    const outcomes = [];
    for (let run = 0; run < 8; run++) {
      fs.writeFileSync("copy" + run, "old");
      outcomes.push(String(await failure(() => ways[run % 2]("copy" + run))));
    }
    return outcomes;`;
  const property = fc.asyncProperty(
    fc.nat(),
    fc.constantFrom("append", "all", "all"),
    fc.subarray(["lseek", "statx", "pread64", "ioctl", "openat"], { minLength: 2 }),
    fc.integer({ min: 100, max: 3000 }),
    async (seed, changes, calls, microseconds) => {
      using directory = tempDirectory();
      await using _changer = await changing(directory.at("source"), seed, changes);
      const prefix = delaying(directory.at("source"), calls.join(), microseconds);
      for (const [run, outcome] of evaluate(body, { prefix, cwd: directory.path }).entries()) {
        const bytes = fs.readFileSync(directory.at(`copy${run}`));
        if (outcome === "no error") {
          assertHeldBytes(bytes, changes === "all");
        } else {
          assertMatch(outcome, /^FadviseError: Cannot read "source": it shrank .*\(EIO\)$/);
          assertEquals([changes, `${bytes}`], ["all", "old"]);
        }
      }
      assertEquals(fs.readdirSync(directory.path).filter((name) => name.endsWith(".tmp")), []);
    },
  );
  await fc.assert(property, { seed: 15, numRuns: 10, endOnFailure: true });
});

test("a sparse file that is added to a log cuts off nothing that others append", async () => {
  using file = coldFile(64 * KiB);
  fs.truncateSync(file.path, MiB);
  fs.appendFileSync(file.path, "end");
  const log = file.directory.write("log", "");
  const fd = fs.openSync(log, "a");
  let appended = 0;
  const onProgress = () => {
    fs.appendFileSync(log, Buffer.alloc(2 * MiB, "x"));
    appended += 2 * MiB;
  };
  await copyUncached(file.path, fd, { rate: 4 * MiB, onProgress });
  fs.closeSync(fd);
  assertEquals(fs.statSync(log).size, MiB + 3 + appended);
});

test("a copy that is killed, or ends by process.exit(), leaves no temporary file", async () => {
  using file = coldFile(MiB);
  using directory = tempDirectory();
  const old = directory.write("old", "old");
  {
    await using copy = start([...PAGECACHE, "copy", "-", old]);
    copy.child.stdin.write("new");
    // An empty file has a name for an instant, to see whether one can be given.
    const descriptors = `/proc/${copy.child.pid}/fd`;
    await until(() =>
      fs.readdirSync(descriptors).some((fd) => {
        const { size, nlink } = fs.statSync(`${descriptors}/${fd}`, { throwIfNoEntry: false }) ??
          {};
        return size === "new".length && nlink === 0;
      })
    );
  }
  for (const options of ["sync: true", "sync: false", "rate: 1e6"]) {
    const body = `await lib.copyUncached("${file.path}", "${old}", {
      ${options}, onProgress: () => process.exit(3) });`;
    assertEquals(exec([...RUN, file.directory.write("main.mjs", script(body))]).status, 3);
  }
  assertEquals([fs.readdirSync(directory.path), fs.readFileSync(old, "utf8")], [["old"], "old"]);
});

test("a copy still works where a file with no name could not be given one", ["cc"], () => {
  using file = coldFile(MiB);
  const copy = file.directory.write("copy", "old");
  printed(["copy", file.path, copy], { prefix: failing("linkat", "EPERM") });
  sh("cmp", file.path, copy);
  assertEquals(fs.readdirSync(file.directory.path).sort(), ["copy", "data.bin"]);
});

test("an atomic write succeeds, and stays private, if the old file goes meanwhile", async () => {
  using directory = tempDirectory();
  const path = directory.write("out", "old");
  const writer = writeUncached(path, { atomic: true }).getWriter();
  await writer.write("new");
  fs.rmSync(path);
  await writer.close();
  const text = await new Response(readUncached(path)).text();
  assertEquals([text, fs.statSync(path).mode & 0o077], ["new", 0]);
});
