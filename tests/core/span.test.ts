import { assertEquals } from "@std/assert";
import fc from "fast-check";
import {
  alignOutward,
  clip,
  difference,
  overlap,
  pagesIn,
  splitAtMultiples,
  subtract,
  union,
} from "../../src/core/span.ts";
import { assertBelow } from "../support/bounds.ts";
import { test } from "../support/test.ts";

const holds = (...args) => fc.assert(fc.property(...args), { seed: 20_261, numRuns: 500 });

const pageSizes = fc.constantFrom(4096, 16_384, 65_536);
const bases = fc.constantFrom(0, 2 ** 31 - 2 ** 16, 2 ** 32 - 2 ** 16, 2 ** 32, 2 ** 52);
/** Mostly on or beside a page edge, where the mistakes are. */
const distances = fc.tuple(fc.nat(64), fc.oneof(fc.constantFrom(0, 1, 4095), fc.nat(4095)))
  .map(([pages, bytes]) => pages * 4096 + bytes);

test("a range touches the pages that a walk over the file finds", () => {
  const lengths = fc.option(fc.oneof(distances, fc.constant(2n ** 63n - 1n)), { nil: undefined });
  holds(pageSizes, bases, distances, distances, lengths, (page, base, size, offset, length) => {
    const touched = [];
    for (let at = 0; at < size; at += page) {
      const last = Math.min(at + page, size, offset + Number(length ?? Infinity));
      if (last > Math.max(at, offset)) touched.push(base + at);
    }
    const span = clip({ offset: BigInt(base + offset), length }, base + size);
    assertEquals(pagesIn(span, page), touched.length);
    assertEquals(
      [...splitAtMultiples(alignOutward(span, page), page)].map(({ start }) => start),
      touched,
    );
  });
});

test("windows cover a span once, and none crosses a multiple of their size", () => {
  holds(pageSizes, bases, distances, distances, (size, base, offset, length) => {
    let at = base + offset;
    for (const { start, end } of splitAtMultiples({ start: at, end: at + length }, size)) {
      assertEquals([start, BigInt(start) / BigInt(size)], [at, BigInt(end - 1) / BigInt(size)]);
      assertBelow(start, end);
      at = end;
    }
    assertEquals(at, base + offset + length);
  });
});

test("subtracting holes leaves the bytes that are in none", () => {
  const spans = fc.tuple(fc.nat(40), fc.nat(20)).map(([start, n]) => ({ start, end: start + n }));
  const bytes = ({ start, end }) => Array.from({ length: end - start }, (_, i) => start + i);
  holds(spans, fc.array(spans), (span, holes) => {
    const taken = new Set(holes.flatMap(bytes));
    const rest = subtract(span, holes.toSorted((a, b) => a.start - b.start));
    assertEquals(rest.flatMap(bytes), bytes(span).filter((byte) => !taken.has(byte)));
  });
});

test("difference, overlap and union agree with sets of bytes", () => {
  const bytes = (spans) =>
    spans.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, i) => start + i));
  const lists = fc.uniqueArray(fc.nat(60)).map((edges) => {
    edges.sort((a, b) => a - b);
    return edges.flatMap((start, i) =>
      i % 2 === 0 && i + 1 < edges.length ? [{ start, end: edges[i + 1] }] : []
    );
  });
  holds(lists, lists, (a, b) => {
    const [inA, inB] = [bytes(a), bytes(b)];
    assertEquals(bytes(difference(a, b)), inA.filter((byte) => !inB.includes(byte)));
    assertEquals(bytes(overlap(a, b)), inA.filter((byte) => inB.includes(byte)));
    assertEquals(bytes(union(a, b)), [...new Set([...inA, ...inB])].sort((x, y) => x - y));
  });
});
