// More long streams than there are slots. A slot that is lost shows as a stream that never ends.
import fs from "node:fs";
import { assert, assertEquals } from "@std/assert";
import { readUncached, residency } from "../../mod.ts";
import { assertContents, coldFile, fincore, GiB, handlesOf, MiB } from "../support/files.ts";
import { until } from "../support/processes.ts";
import { test } from "../support/test.ts";

/** Readers that would go on for minutes, and how much each has had. */
function endlessReaders(directory, count) {
  const path = directory.write("sparse", "");
  fs.truncateSync(path, 256 * GiB);
  return Array.from({ length: count }, (_, i) => {
    const stopper = new AbortController();
    const reader = readUncached(path, { offset: i * GiB, signal: stopper.signal }).getReader();
    const state = { path, reader, stopper, bytes: 0 };
    state.ended = (async () => {
      for (let next; !(next = await reader.read()).done;) state.bytes += next.value.length;
    })().catch((error) => assertEquals(error, "stop"));
    return state;
  });
}

test.slow("every long stream moves, and those that are stopped as they wait hold up no other", async () => {
  using file = coldFile(8 * MiB);
  for (const stop of [(one) => one.reader.cancel(), (one) => one.stopper.abort("stop")]) {
    const readers = endlessReaders(file.directory, 40);
    try {
      await until(() => readers.every(({ bytes }) => bytes > 4 * MiB));
      await assertContents(readUncached(file.path), 0, 8 * MiB);
    } finally {
      await Promise.all(readers.flatMap((one) => [stop(one), one.ended]));
    }
    assertEquals([fincore(readers[0].path), handlesOf(readers[0].path)], [0, 0]);
    await assertContents(readUncached(file.path), 0, 8 * MiB);
  }
});

test("a short call does not queue behind all the long streams", async () => {
  using file = coldFile(0);
  const readers = endlessReaders(file.directory, 120);
  const servedFirst = [];
  try {
    await until(() => readers.every(({ bytes }) => bytes > MiB));
    while (servedFirst.length < 21) {
      const before = readers.map(({ bytes }) => bytes);
      await residency(file.path);
      servedFirst.push(readers.filter(({ bytes }, i) => bytes > before[i]).length);
    }
  } finally {
    await Promise.all(readers.flatMap((one) => [one.reader.cancel(), one.ended]));
  }
  assert(servedFirst.toSorted((a, b) => a - b)[10] <= 36, `${servedFirst}`);
});

test("consumers that pause hold up no other stream", async () => {
  using file = coldFile(8 * MiB);
  const paused = Array.from({ length: 40 }, () => readUncached(file.path).getReader());
  await Promise.all(paused.map(async (reader) => {
    for (let i = 0; i < 8; i++) await reader.read();
  }));
  await assertContents(readUncached(file.path), 0, 8 * MiB);
  await Promise.all(paused.map((reader) => reader.cancel()));
  assertEquals([fincore(file.path), handlesOf(file.path)], [0, 0]);
});
