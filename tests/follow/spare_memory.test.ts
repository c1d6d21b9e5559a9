// The history plays seeded traces against a model of the kernel's cache. No disk is needed.
import { assertEquals } from "@std/assert";
import { ReuseHistory } from "../../src/follow/reuse_history.ts";
import { reservedPagesOf } from "../../src/sys/cache/memory.ts";
import { assertAtMost } from "../support/bounds.ts";
import { seeded } from "../support/random.ts";
import { test } from "../support/test.ts";

const BLOCK = 8 * 2 ** 20;
const MEMORY_BLOCKS = 64;
const HOUR_MS = 3_600_000;

/** A cache that evicts the least recently used block. Without `keep`, it is the kernel alone. */
function machine(keep, staleBlocks = 0) {
  const history = keep && new ReuseHistory(MEMORY_BLOCKS * BLOCK, keep === "spare");
  const cached = new Set(Array.from({ length: staleBlocks }, (_, index) => `stale:${index}`));
  const memory = () => ({
    total: MEMORY_BLOCKS * BLOCK,
    free: Math.max(0, MEMORY_BLOCKS - cached.size) * BLOCK,
  });
  return {
    now: 0,
    fetches: new Map(),
    cachedOf: (prefix) => [...cached].filter((key) => key.startsWith(prefix)).length,
    get allFetches() {
      return [...this.fetches.values()].reduce((sum, count) => sum + count, 0);
    },
    /** Small files are never put to the history. */
    use(file, blocks, direction = "read") {
      for (let index = 0; index < blocks; index++) {
        const [key, spans] = [`${file}:${index}`, [{
          start: index * BLOCK,
          end: (index + 1) * BLOCK,
        }]];
        const isHit = cached.delete(key);
        cached.add(key);
        if (!isHit && direction === "read") this.fetches.set(key, (this.fetches.get(key) ?? 0) + 1);
        if (history && !file.startsWith("small") && isHit) {
          history.noteRead(file, spans, this.now);
          history.noteCached(file, spans, this.now);
        } else if (history && !file.startsWith("small")) {
          const { usedAgain, inSpareMemory } = history.keptOf(
            file,
            spans,
            direction,
            this.now,
            memory,
          );
          if (usedAgain.length + inSpareMemory.length === 0) cached.delete(key);
        }
        if (cached.size > MEMORY_BLOCKS) cached.delete(cached.values().next().value);
      }
    },
  };
}

/** Popular files, loops, temporary files and downloads that come once, in a seeded mix. */
function play(seed, target) {
  const random = seeded(seed);
  const files = 4 + random.below(60);
  for (let step = 0; step < 300; step++) {
    const file = Math.floor(files ** (random.below(1000) / 1000));
    const kind = random.below(20);
    if (kind < 12) target.use(`popular${file}`, 1 + file % 5);
    else if (kind < 16) target.use(`once${step}`, 1 + random.below(12));
    else if (kind < 17) target.use("loop", 20 + seed % 80);
    else for (const direction of ["write", "read"]) target.use(`temporary${step}`, 3, direction);
  }
  return target;
}

test("no block is read more than once beyond what the kernel alone reads", () => {
  for (let seed = 0; seed < 60; seed++) {
    const [keep, stale] = [seed % 3 === 0 ? "spare" : "reused", seed % 2 * MEMORY_BLOCKS];
    const [alone, patched] = [undefined, keep].map((keep) => play(seed, machine(keep, stale)));
    for (const [key, count] of patched.fetches) {
      assertAtMost(
        count,
        (alone.fetches.get(key) ?? 0) + 1,
        `with seed ${seed}, the reads of ${key}`,
      );
    }
  }
});

test("a hot set of small files survives any scan that is made once", () => {
  for (let seed = 0; seed < 40; seed++) {
    const random = seeded(seed);
    const target = machine(random.pick(["reused", "spare"]), random.pick([0, MEMORY_BLOCKS]));
    for (let count = random.below(3); count > 0; count--) target.use("popular", 2);
    target.use("small", 40);
    for (let scan = 0; scan < 10; scan++) {
      target.use(`once${scan}`, random.below(200), random.pick(["read", "write"]));
    }
    assertEquals([seed, target.cachedOf("small")], [seed, 40]);
  }
});

test("five passes read data that fits twice, or once from the start, and more than fits less than the kernel", () => {
  function passes(keep, blocks) {
    const target = machine(keep);
    for (let count = 0; count < 5; count++) target.use("data", blocks);
    return target.allFetches / blocks;
  }
  assertEquals([passes("reused", 25), passes("spare", 25), passes(undefined, 102)], [2, 1, 5]);
  assertAtMost(passes("reused", 102), 3.5);
});

test("a scan leaves nothing until something comes back, and again after an hour", () => {
  const target = machine("reused");
  target.use("first", 4);
  target.use("second", 4, "write");
  assertEquals(target.cachedOf(""), 0);
  target.use("first", 4);
  target.use("third", 4);
  target.now = HOUR_MS + 1;
  target.use("fourth", 4);
  assertEquals(["first", "third", "fourth"].map(target.cachedOf), [4, 4, 0]);
});

test("the kernel's reserve is each zone's high watermark and protection, within its size", () => {
  const zone = (high, managed, protection) =>
    `Node 0, zone X\n  pages free 9\n        high     ${high}\n        managed  ${managed}\n` +
    `        protection: (0, ${protection}, 0)\n  pagesets\n              high:  777\n`;
  assertEquals(reservedPagesOf(zone(10, 50, 900) + zone(100, 5000, 20) + zone(32, 0, 0)), 170);
});
