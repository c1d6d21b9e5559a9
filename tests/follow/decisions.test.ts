// What is used again, and which new pages are a scan's. No disk is needed.
import { assert, assertEquals } from "@std/assert";
import { NO_PAGES, passedPages, withCached, withHot } from "../../src/follow/new_pages.ts";
import { ReuseHistory } from "../../src/follow/reuse_history.ts";
import { seeded } from "../support/random.ts";
import { test } from "../support/test.ts";

const MiB = 2 ** 20;
const span = (start, end) => ({ start: start * MiB, end: end * MiB });
const MEMORY_MIB = 400;

/** A cache of whole MiB that evicts the least recently used, under a patch that asks the history. */
function modelCache() {
  const history = new ReuseHistory(MEMORY_MIB / 4 * MiB);
  const cached = new Set();
  const fetched = new Map();
  function keep(key) {
    cached.delete(key);
    cached.add(key);
    if (cached.size > MEMORY_MIB) cached.delete(cached.values().next().value);
  }
  return {
    cachedOf: (prefix) => [...cached].filter((key) => key.startsWith(prefix)).length,
    fetchedOf: (file) => fetched.get(file) ?? 0,
    read(file, size) {
      for (let at = 0; at < size; at++) {
        const isHit = cached.has(`${file}:${at}`);
        history.noteRead(file, span(at, at + 1));
        if (!isHit) fetched.set(file, (fetched.get(file) ?? 0) + 1);
        if (isHit || history.keptOfLoaded(file, [span(at, at + 1)]).length > 0) {
          keep(`${file}:${at}`);
        }
      }
    },
    write(file, directory, size) {
      for (let at = 0; at < size; at++) {
        if (history.keptOfWritten(file, directory, [span(at, at + 1)]).length > 0) {
          keep(`${file}:${at}`);
        }
      }
    },
  };
}

test("popular files come to stay among downloads that are each asked for once, and those never do", () => {
  for (let seed = 0; seed < 20; seed++) {
    const [random, cache] = [seeded(seed), modelCache()];
    for (let step = 0; step < 200; step++) {
      if (random.below(2) === 0) cache.read(`popular${random.below(2)}`, 24);
      else cache.read(`once${step}`, 8 + random.below(32));
    }
    assertEquals([seed, cache.cachedOf("popular"), cache.cachedOf("once")], [seed, 48, 0]);
    assert(
      cache.fetchedOf("popular0") <= 8 * 24,
      `seed ${seed}: ${cache.fetchedOf("popular0")} MiB`,
    );
  }
});

test("a loop stays if it fits in a quarter of the memory, and a nightly backup of more never does", () => {
  for (const [size, expected] of [[90, 90], [110, 0], [2 * MEMORY_MIB, 0]]) {
    const cache = modelCache();
    for (let round = 0; round < 4; round++) cache.read("loop", size);
    assertEquals(cache.cachedOf("loop"), expected);
  }
  const cache = modelCache();
  for (let night = 0; night < 3; night++) {
    const random = seeded(1);
    for (let file = 0; file < 40; file++) {
      const size = 8 + random.below(40);
      cache.read(`source${file}`, size);
      cache.write(`copy${night}-${file}`, "/backup", size);
    }
  }
  assertEquals(cache.cachedOf(""), 0);
});

test("output that is read back earns its directory as much again, and no more", () => {
  const cache = modelCache();
  cache.write("first", "/tmp", 24);
  for (let count = 0; count < 3; count++) cache.read("first", 24);
  cache.write("upload", "/uploads", 24);
  cache.write("second", "/tmp", 24);
  cache.write("third", "/tmp", 24);
  assertEquals(["upload", "second", "third"].map(cache.cachedOf), [0, 24, 0]);
});

test("a long run of new pages is a scan, also across hot pages, and is dropped behind its newest", () => {
  const before = withHot(NO_PAGES, [span(1, 2)]);
  const known = withCached(before, [span(0, 11), span(40, 40.5)], MiB);
  assertEquals(passedPages(known, 4 * MiB), [span(0, 1), span(2, 6)]);
  assertEquals(passedPages(known, 0), [span(0, 1), span(2, 11)]);
  // The short end of the scan follows pages that have gone.
  assertEquals(passedPages(withCached(known, [span(1, 2), span(11, 11.25)], MiB), 0), [
    span(11, 11.25),
  ]);
});

test("random reads stay, even once they have come to fill the file", () => {
  const pieces = Array.from({ length: 256 }, (_, index) => index * 37 % 256 / 8);
  let known = NO_PAGES;
  for (let count = 32; count <= 256; count += 4) {
    const sorted = pieces.slice(0, count).sort((a, b) => a - b);
    const cached = sorted.reduce((runs, at) => {
      const start = runs.at(-1)?.end === at * MiB ? runs.pop().start : at * MiB;
      return [...runs, { start, end: (at + 1 / 8) * MiB }];
    }, []);
    known = withCached(known, cached, MiB);
    assertEquals([count, passedPages(known, 0)], [count, []]);
  }
});
