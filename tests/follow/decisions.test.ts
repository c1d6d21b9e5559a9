// The watcher's decisions. No disk is needed.
import { assertEquals } from "@std/assert";
import {
  afterClaiming,
  afterDropping,
  afterMeasuring,
  afterPassing,
  ALL_HOT,
  passedPages,
} from "../../src/follow/watch/known_pages.ts";
import { FIRST_PACE, goesOn, nextPace } from "../../src/follow/watch/pace.ts";
import { emptyAccount, judgeArrivals } from "../../src/follow/watch/whose_pages.ts";
import { test } from "../support/test.ts";

const MiB = 2 ** 20;
const span = (start, end) => ({ start: start * MiB, end: end * MiB });
const WHOLE = span(0, 64);

const noted = (hot) => afterMeasuring({ ...ALL_HOT, unseen: [WHOLE] }, WHOLE, hot);
const withCached = (known, cached) => afterClaiming(afterMeasuring(known, WHOLE, cached), MiB);

test("a long run of new pages is a scan, also across hot pages, and is dropped behind its newest", () => {
  const known = withCached(noted([span(1, 2)]), [span(0, 11), span(40, 40.5)]);
  // A reader may be near the end of any span that has just arrived.
  assertEquals(passedPages(known, 4 * MiB), [span(2, 6)]);
  assertEquals(passedPages(withCached(known, [span(0, 12)]), 4 * MiB), [span(0, 1), span(2, 8)]);
  const passed = passedPages(known, 0);
  assertEquals(passed, [span(0, 1), span(2, 11)]);
  // The short end of the scan follows pages that have gone.
  const dropped = afterDropping(afterPassing(known, passed, passed), passed);
  assertEquals(passedPages(withCached(dropped, [span(1, 2), span(11, 11.25)]), 0), [
    span(11, 11.25),
  ]);
});

test("random reads stay, even once they have come to fill the file", () => {
  const pieces = Array.from({ length: 256 }, (_, index) => index * 37 % 256 / 8);
  let known = noted([]);
  for (let count = 32; count <= 256; count += 4) {
    const sorted = pieces.slice(0, count).sort((a, b) => a - b);
    known = withCached(known, sorted.map((at) => span(at, at + 1 / 8)));
    assertEquals([count, passedPages(known, 0)], [count, []]);
  }
});

test("new pages are the program's only if it has fetched as much, and old credit does not count", () => {
  const fetched = (mebibytes, loads = 0) => ({
    unexplainedBytes: mebibytes * MiB,
    loadsBegun: loads,
    loadsEnded: loads,
  });
  /** Each round is what has arrived, the count, the time, and how many loads there have been. */
  function verdicts(...rounds) {
    let account = emptyAccount(fetched(0));
    return rounds.map(([arrived, count, now, loads]) => {
      const judged = judgeArrivals(
        account,
        arrived * MiB,
        fetched(count, loads),
        fetched(count, loads),
        now,
      );
      account = judged.account;
      return judged.verdict;
    });
  }
  assertEquals(verdicts([8, 8, 0], [8, 12, 10], [12, 20, 20]), ["ours", "wait", "ours"]);
  assertEquals(verdicts([8, 0, 0], [8, 0, 300]), ["wait", "theirs"]);
  assertEquals(verdicts([0, 500, 0], [0, 500, 300], [100, 500, 310]), ["ours", "ours", "theirs"]);
  assertEquals(verdicts([8, 8, 0, 1], [8, 16, 10, 1]), ["theirs", "ours"]);
});

test("rounds slow down while nothing arrives and when they are costly, but not for one slow round", () => {
  const intervals = (...rounds) => {
    let pace = FIRST_PACE;
    return rounds.map(([arrived, costMs]) =>
      (pace = nextPace(pace, arrived * MiB, costMs)).intervalMs
    );
  };
  assertEquals(intervals([0, 0], [0, 0], [0, 0], [100, 0]), [40, 160, 250, 20]);
  assertEquals(intervals([99, 30], [99, 0.1], [99, 5], [99, 5], [0, 5]), [10, 10, 10, 50, 500]);
});

test("a use goes on during its call, while its file is open, and otherwise for a moment", () => {
  const judge = (calls, lingering, descriptor, quietMs) =>
    goesOn({ calls, lingering, descriptor, quietMs });
  assertEquals([
    judge(1, 0, "none", 9999),
    judge(0, 1, "open", 9999),
    judge(0, 1, "unknown", 9999),
    judge(0, 1, "none", 9),
  ], [true, true, true, true]);
  assertEquals([judge(0, 1, "none", 9999), judge(0, 0, "open", 0)], [false, false]);
});
