// What a program comes back to stays cached. The kernel counts what the program reads from the disk.
import { assertEquals, assertMatch } from "@std/assert";
import { assertBetween } from "../support/bounds.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { coldFile, fincore, MiB, PAGE, tempDirectory } from "../support/files.ts";
import { smallDisk } from "../support/mounts.ts";
import { COUNT_FETCHED, OWN_FUNCTIONS, resultOf, runProgram, withEnv } from "../support/preload.ts";
import { traced } from "../support/processes.ts";
import { assertFetched, assertPages } from "../support/reclaim.ts";
import { RUNTIME, test } from "../support/test.ts";

const DOWNLOADS = {
  stream: `for await (const _ of fs.createReadStream("data.bin"));`,
  readFile: `await fs.promises.readFile("data.bin");`,
  ...{
    deno: {
      own: `for await (const _ of (await Deno.open("data.bin")).readable); await pause(40);`,
    },
    bun: { own: `for await (const _ of Bun.file("data.bin").stream()); await pause(40);` },
  }[RUNTIME],
};

for (const [name, download] of Object.entries(DOWNLOADS)) {
  test(`20 downloads of a cold file by ${name} read it twice`, () => {
    using file = coldFile(32 * MiB);
    const fetched = resultOf(
      `${COUNT_FETCHED} for (let count = 0; count < 20; count++) { ${download} } return fetchedMiB();`,
      file.directory.path,
    );
    assertFetched(fetched, 32, 72);
  });
}

test("400 ranges of a file, from eight clients, read it about twice", ["root"], () => {
  using disk = smallDisk(256 * MiB);
  using file = coldFile(64 * MiB, disk.path);
  const fetched = resultOf(
    `${COUNT_FETCHED}
    let next = 0;
    await Promise.all(Array.from({ length: 8 }, async () => {
      while (next < 400) {
        const start = next++ * 13 % 32 * 2 * MiB;
        for await (const _ of fs.createReadStream("data.bin", { start, end: start + 2 * MiB - 1 }));
      }
    }));
    return fetchedMiB();`,
    file.directory.path,
  );
  assertFetched(fetched, 64, 192);
});

const TEMPORARY = {
  "whole calls": ["fs.writeFileSync(name, data)", "fs.readFileSync(name)"],
  "callbacks": [
    "await new Promise((done) => fs.writeFile(name, data, done))",
    "await new Promise((done) => fs.readFile(name, done))",
  ],
  "the runtime's own functions": ["await own.write(name, data)", "await own.read(name)"],
  "streams": [
    "await pipeline([data], fs.createWriteStream(name))",
    "for await (const _ of fs.createReadStream(name));",
  ],
};

for (const [way, [write, read]] of Object.entries(TEMPORARY)) {
  test(`temporary files stay off the disk after the first, by ${way}`, ["strace"], () => {
    using directory = tempDirectory();
    const body = `${COUNT_FETCHED} ${OWN_FUNCTIONS}
      const data = Buffer.alloc(24 * MiB, "x");
      for (let count = 0; count < 10; count++) {
        const name = "temporary" + count;
        ${write};
        ${read};
        fs.rmSync(name);
      }
      return fetchedMiB();`;
    const calls = traced("sync_file_range,fadvise64", (prefix) => {
      assertFetched(resultOf(body, directory.path, { prefix: [...prefix, "-y"] }), 24, 48);
    });
    const touched = new Set(calls.flatMap((call) => call.match(/temporary\d/) ?? []));
    assertEquals([...touched], ["temporary0"]);
  });
}

/** What a program may do with a temporary file at once, before the watcher has looked at it. */
const DISPOSALS = {
  deleted: "fs.rmSync(name)",
  renamed: `fs.renameSync(name, "done")`,
  emptied: "fs.truncateSync(name)",
  "emptied for the next": "fs.truncateSync(name); count--",
};

for (const [fate, dispose] of Object.entries(DISPOSALS)) {
  test(`a temporary file that is read back and ${fate} at once counts as used again`, () => {
    using directory = tempDirectory();
    const fetched = resultOf(
      `${COUNT_FETCHED} ${OWN_FUNCTIONS}
      const data = Buffer.alloc(9 * MiB, "x");
      for (let count = 0, round = 0; round < 6; count++, round++) {
        const name = "temporary" + count;
        await own.write(name, data);
        await own.read(name);
        ${dispose};
      }
      return fetchedMiB();`,
      directory.path,
    );
    assertFetched(fetched, 9, 17);
  });
}

for (const next of ["next", "./next"]) {
  test(`a state file that is rewritten as ${next} stays`, () => {
    using file = coldFile(12 * MiB);
    const fetched = resultOf(
      `${COUNT_FETCHED}
      for (let count = 0; count < 20; count++) {
        await fs.promises.writeFile("${next}", await fs.promises.readFile("data.bin"));
        fs.renameSync("next", "data.bin");
      }
      return fetchedMiB();`,
      file.directory.path,
    );
    assertFetched(fetched, 12, 26);
  });
}

const CGROUP = ["root", "a memory cgroup"];

/** Gives how often five passes over a file read it from the disk, in a cgroup of 600 MiB. */
function timesRead(mebibytes, keep, read) {
  using file = coldFile(mebibytes * MiB);
  using group = memoryLimit(600 * MiB);
  const fetched = resultOf(
    `${COUNT_FETCHED} ${OWN_FUNCTIONS}
    const buffer = Buffer.alloc(MiB);
    for (let count = 0; count < 5; count++) { ${read} }
    return fetchedMiB();`,
    file.directory.path,
    { prefix: group.prefix, ...withEnv({ PAGECACHE_KEEP: keep }) },
  );
  return [fetched / mebibytes, fincore(file.path)];
}

const BY_DESCRIPTOR =
  `const fd = fs.openSync("data.bin"); while (fs.readSync(fd, buffer)); fs.closeSync(fd);`;

test(
  "five passes over data that fits read it twice, once with spare, and five times with none",
  CGROUP,
  () => {
    assertBetween(timesRead(200, "", BY_DESCRIPTOR)[0], 2, 2.1, "the default");
    assertBetween(timesRead(200, "spare", BY_DESCRIPTOR)[0], 1, 1.1, "spare");
    const [times, left] = timesRead(24, "none", BY_DESCRIPTOR);
    assertBetween(times, 5, 5.5, "none");
    assertEquals(left, 0);
  },
);

test.slow("five passes over 1.6 times the memory read less than the kernel would", CGROUP, () => {
  assertBetween(timesRead(960, "", BY_DESCRIPTOR)[0], 3, 4, "the passes that were read");
});

test("an external sort reads from the disk only the runs that it wrote before its first read", () => {
  using directory = tempDirectory();
  const fetched = resultOf(
    `${COUNT_FETCHED} ${OWN_FUNCTIONS}
    const write = (name) => own.write(name, Buffer.alloc(12 * MiB, "x"));
    for (const name of "ab") await write(name);
    for (const [first, second, merged] of ["abc", "cde", "efg"]) {
      for (const name of [first, second]) await own.read(name);
      await write(merged);
      await write(String.fromCharCode(merged.charCodeAt(0) + 1));
    }
    return fetchedMiB();`,
    directory.path,
  );
  assertFetched(fetched, 12, 26);
});

test("after a random read of one merged table, the next stays, and NODE_DEBUG says why", () => {
  for (
    const read of [
      `fs.readSync(fs.openSync("first"), Buffer.alloc(4096), 0, 4096, 5 * MiB)`,
      `await own.readAt("first", 5 * MiB)`,
    ]
  ) {
    // A slice of Node's Blob is not reached.
    if (RUNTIME === "node" && read.includes("own")) continue;
    using directory = tempDirectory();
    const { stderr } = runProgram(
      `${OWN_FUNCTIONS}
      await own.write("first", Buffer.alloc(12 * MiB));
      ${read};
      await pause(50);
      await own.write("second", Buffer.alloc(12 * MiB));`,
      directory.path,
      withEnv({ NODE_DEBUG: "pagecache" }),
    );
    assertMatch(stderr, /second": dropped 0.0 MiB of a scan, and kept 12.0 MiB in spare memory/);
    assertPages(fincore(directory.at("second")), 12 * MiB / PAGE);
  }
});
