// What a program comes back to stays cached. The kernel counts what the program reads from the disk.
import { assert, assertEquals } from "@std/assert";
import { assertBetween } from "../support/bounds.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { coldFile, fincore, MiB, PAGE, tempDirectory } from "../support/files.ts";
import { smallDisk } from "../support/mounts.ts";
import { ASK_FINCORE, COUNT_FETCHED, resultOf } from "../support/preload.ts";
import { assertPages } from "../support/reclaim.ts";
import { RUNTIME, test } from "../support/test.ts";

function assertFetched(mebibytes, least, most) {
  assertBetween(mebibytes, least, most, "the MiB that were read");
}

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

test("pages that come back right after a worker has dropped them are not dropped again", () => {
  using file = coldFile(32 * MiB);
  const [afterScan, afterReturn] = resultOf(
    `${ASK_FINCORE}
    await (await fs.openAsBlob("data.bin")).arrayBuffer();
    // The event loop stands still nearly all the time, so the worker's answer is heard late.
    for (let turn = 0; turn < 300 && cachedMiB("data.bin") > 0; turn++) {
      await new Promise(setImmediate);
      execFileSync("sleep", ["0.1"]);
    }
    const afterScan = cachedMiB("data.bin");
    execFileSync("sh", ["-c", "sleep 0.1; cat data.bin"], { stdio: "ignore" });
    await pause(500);
    return [afterScan, cachedMiB("data.bin")];`,
    file.directory.path,
  );
  assertEquals(afterScan, 0);
  assertPages(afterReturn * MiB / PAGE, 32 * MiB / PAGE);
});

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
  "streams": [
    "await pipeline([data], fs.createWriteStream(name))",
    "for await (const _ of fs.createReadStream(name));",
  ],
};

for (const [way, [write, read]] of Object.entries(TEMPORARY)) {
  test(`temporary files stay off the disk after the first, by ${way}`, ["root"], () => {
    using disk = smallDisk(512 * MiB);
    const statistics = `/sys/block/${disk.device.slice("/dev/".length)}/stat`;
    const [fetched, written] = resultOf(
      `${COUNT_FETCHED}
      const writtenMiB = () => fs.readFileSync("${statistics}", "utf8").trim().split(/ +/)[6] / 2048;
      const [data, before] = [Buffer.alloc(24 * MiB, "x"), writtenMiB()];
      for (let count = 0; count < 10; count++) {
        const name = "temporary" + count;
        ${write};
        ${read};
        fs.rmSync(name);
      }
      return [fetchedMiB(), writtenMiB() - before];`,
      disk.path,
    );
    assertFetched(fetched, 24, 48);
    assert(written <= 120, `${written} MiB were written`);
  });
}

test("a state file that is rewritten stays, and an upload elsewhere that is only stored does not", () => {
  using file = coldFile(12 * MiB);
  using uploads = tempDirectory();
  const fetched = resultOf(
    `${COUNT_FETCHED}
    for (let count = 0; count < 20; count++) {
      await fs.promises.writeFile("next", await fs.promises.readFile("data.bin"));
      fs.renameSync("next", "data.bin");
    }
    fs.writeFileSync("${uploads.at("upload")}", Buffer.alloc(12 * MiB));
    return fetchedMiB();`,
    file.directory.path,
  );
  assertFetched(fetched, 12, 26);
  assertEquals(fincore(uploads.at("upload")), 0);
});

test("a loop over more than a quarter of the cgroup's memory leaves nothing", [
  "root",
  "a memory cgroup",
], () => {
  using file = coldFile(112 * MiB);
  using group = memoryLimit(400 * MiB);
  const fetched = resultOf(
    `${COUNT_FETCHED}
    const buffer = Buffer.alloc(MiB);
    for (let count = 0; count < 3; count++) {
      const fd = fs.openSync("data.bin");
      while (fs.readSync(fd, buffer));
      fs.closeSync(fd);
    }
    return fetchedMiB();`,
    file.directory.path,
    { prefix: group.prefix },
  );
  assertEquals([fetched >= 3 * 112, fincore(file.path)], [true, 0]);
});
