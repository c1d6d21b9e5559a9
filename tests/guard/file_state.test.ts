// The guard's decisions, played against a model of the cache. No disk and no pause is needed.
import { assert, assertEquals } from "@std/assert";
import { decide, firstState, IGNORED, lateState, needOf } from "../../src/guard/file_state.ts";
import { GuardedFiles } from "../../src/guard/guarded_files.ts";
import { isLookDue, nextRoundBytes, nextTickMs } from "../../src/guard/pace.ts";
import { seeded } from "../support/random.ts";
import { test } from "../support/test.ts";

const MiB = 2 ** 20;
/** The model's pages are large, so that a file of a few spans many windows. */
const PAGE = 4 * MiB;
const PAGES = 40;

const toSpans = (pages) =>
  [...pages].sort((a, b) => a - b).map((page) => ({ start: page * PAGE, end: (page + 1) * PAGE }));
const toPages = (spans) =>
  spans.flatMap(({ start, end }) =>
    Array.from({ length: (end - start) / PAGE }, (_, i) => start / PAGE + i)
  );

/** The truth is all in the model. The state is only asked what to drop, and what to observe next. */
function play(seed, counts) {
  const random = seeded(seed);
  const somePages = () => Array.from({ length: random.below(5) }, () => random.below(PAGES));
  const hot = new Set(somePages());
  const cached = new Set(hot);
  const world = {
    isOpen: false,
    wasOpen: false,
    isHeld: false,
    wasHeld: false,
    wasEverHeld: false,
  };
  /** Whether the guard has had the chance to learn of the present neighbour. */
  let isNeighbourKnown = false;
  /** Who has loaded each page since the last measurement. */
  const fresh = new Map();
  const [mustStay, mustGo, ahead] = [new Set(), new Set(), new Set()];
  let state = firstState(toSpans(hot));

  function observe(observation, mayFail = true) {
    const decision = decide(state, observation);
    state = decision.state;
    const dropped = toPages(decision.drop);
    for (const [name, pages] of Object.entries({ hot, mustStay, ahead })) {
      assertEquals(
        dropped.filter((page) => pages.has(page)),
        [],
        `seed ${seed}: dropped from ${name}`,
      );
    }
    for (const page of toPages(decision.reload ?? [])) {
      assert(hot.has(page) && !world.isOpen, `seed ${seed}: page ${page} is not to be loaded`);
      cached.add(page);
      counts.reloaded++;
    }
    // Dirty pages stay for now.
    if (dropped.length === 0 || (mayFail && random.below(3) === 0)) return;
    for (const set of [cached, mustGo, fresh]) for (const page of dropped) set.delete(page);
    observe({ kind: "dropped", pages: decision.drop });
  }

  function measure(mayFail) {
    const positions = world.isOpen ? [random.below(PAGES) * PAGE] : undefined;
    observe(
      { kind: "measured", cached: toSpans(cached), positions, isLast: mayFail === false },
      mayFail,
    );
  }

  /** Where both may have loaded a page, the guard cannot know, and the model allows either. */
  function judgeFreshPages() {
    const { isOpen, wasOpen, isHeld, wasHeld } = world;
    for (const [page, loader] of fresh) {
      if (loader === "program" && (isOpen || wasOpen || (!isHeld && !wasHeld))) mustGo.add(page);
      if (loader === "neighbour" && !isOpen && !wasOpen && (isHeld || isNeighbourKnown)) {
        mustStay.add(page);
        counts.protected++;
        isNeighbourKnown = true;
      }
    }
    fresh.clear();
    isNeighbourKnown &&= isHeld;
    Object.assign(world, { wasOpen: isOpen, wasHeld: isHeld });
  }

  function tick(mayFail) {
    judgeFreshPages();
    measure(mayFail);
    while (needOf(state) && !(needOf(state) === "check holders" && world.isHeld)) {
      if (needOf(state) === "measure") measure(mayFail);
      else observe({ kind: "scanned", isHeld: world.isHeld }, mayFail);
    }
  }

  function load(loader) {
    const pages = [...new Set(somePages())].filter((page) => !cached.has(page) && !hot.has(page));
    for (const page of pages) {
      cached.add(page);
      if (loader !== "guard") fresh.set(page, loader);
    }
    return pages;
  }

  function pass(endPage, mayFail) {
    for (const page of ahead) {
      if (page >= endPage) continue;
      ahead.delete(page);
      mustGo.add(page);
      counts.passed++;
    }
    observe({ kind: "passed", end: endPage * PAGE }, mayFail);
  }

  const events = [
    () => world.isOpen = !world.isOpen,
    // If the file is not open, it is so only for a moment.
    () => load("program"),
    () => world.isHeld && load("neighbour"),
    () => {
      world.isHeld = seed % 3 > 0 && !world.isHeld;
      world.wasEverHeld ||= world.isHeld;
    },
    () => {
      const pages = load("guard");
      for (const page of pages) ahead.add(page);
      observe({ kind: "loaded", pages: toSpans(pages) });
    },
    () => pass(random.below(PAGES)),
    // The program drops what it has read, as borg does.
    () => [...hot].filter(() => random.below(2) === 0).forEach((page) => cached.delete(page)),
    tick,
    tick,
  ];
  for (let step = 0; step < 60; step++) random.pick(events)();

  // The program is killed, wherever it is.
  world.isOpen = false;
  pass(Infinity, false);
  tick(false);
  assertEquals([...mustGo], [], `seed ${seed}: pages of the program stayed`);
  assertEquals(
    [...hot].filter((page) => !cached.has(page)),
    [],
    `seed ${seed}: hot pages are lost`,
  );
  if (!world.wasEverHeld) assertEquals(toSpans(cached), toSpans(hot), `seed ${seed}`);
}

test("in any order of events, hot pages and a neighbour's stay, and the program's and ours go", () => {
  const counts = { protected: 0, passed: 0, reloaded: 0 };
  for (let seed = 0; seed < 600; seed++) play(seed, counts);
  assert(Object.values(counts).every((count) => count > 200), JSON.stringify(counts));
});

test("a service's pages stay, also those that it loads just before it lets the file go", () => {
  const measured = (...pages) => ({ kind: "measured", cached: toSpans(pages) });
  const scanned = (isHeld) => ({ kind: "scanned", isHeld });
  let state = firstState([]);
  const drops = [
    measured(1),
    scanned(true),
    scanned(false),
    measured(1, 3),
    measured(1, 3, 5),
    scanned(false),
  ]
    .map((observation) => {
      const decision = decide(state, observation);
      state = decision.state;
      return toPages(decision.drop);
    });
  assertEquals(drops, [[], [], [], [], [], [5]]);
});

test("what lies just ahead of the program is spared, whether it uses read or pread", () => {
  const cached = [{ start: 0, end: 200 * MiB }];
  const dropAt = (position) =>
    decide(firstState([]), { kind: "measured", cached, positions: [position] }).drop;
  assertEquals(dropAt(195 * MiB), [{ start: 0, end: 192 * MiB }]);
  assertEquals(dropAt(0), [{ start: 40 * MiB, end: 168 * MiB }]);
});

test("a file that was not recorded is left alone, unless it is known to be new", () => {
  const cached = toSpans([1]);
  const measured = { kind: "measured", cached: toSpans([1, 2]) };
  const dropped = (birthMs) => {
    const { state } = decide(lateState(birthMs, 1000, cached), measured);
    return toPages(decide(state, { kind: "scanned", isHeld: false }).drop);
  };
  assertEquals([dropped(999), dropped(1000), dropped(0)], [[], [1, 2], [2]]);
  assertEquals(lateState(999, 1000, cached), IGNORED);
});

test("only a file that is neither cold nor gone has a record", () => {
  const files = new GuardedFiles(10);
  const found = (inodeLow, birthMs) => ({
    file: {},
    entry: { device: 1, inodeHigh: 0, inodeLow, birthMs },
  });
  const opened = { kind: "measured", cached: toSpans([1]), positions: [0] };
  for (let inode = 0; inode < 1000; inode++) files.add(found(inode, 1), firstState([]));
  for (let round = 1; round < 100; round++) {
    files.observe(files.add(found(1000 + round, 11), firstState([]), true), opened);
    // Two pieces of work have each been given the same cold file.
    const [first, second] = [files.find(found(round, 1)), files.find(found(round, 1))];
    files.observe(first, opened);
    assertEquals(toPages(files.observe(second, { kind: "measured", cached: toSpans([1]) }).drop), [
      1,
    ]);
    files.observe(second, { kind: "dropped", pages: toSpans([1]) });
    files.endRound();
  }
  assertEquals([files.records().length, files.open.size], [2, 2]);
  assertEquals(files.find(found(5, 11)), undefined, "a new file with a cold one's inode number");
});

test("the guard looks sooner while the program is fast, and slows down by degrees", () => {
  assertEquals([nextTickMs(100, 500 * MiB, 100), nextTickMs(100, 80 * MiB, 100)], [2, 10]);
  assertEquals([nextTickMs(10, 0, 10), nextTickMs(100, 0, 100)], [15, 100]);
});

test("a recorded file is never forgotten, and a new file with its inode number is another", () => {
  const files = new GuardedFiles(10);
  const found = (birthMs) => ({
    file: {},
    entry: { device: 1, inodeHigh: 0, inodeLow: 7, birthMs },
  });
  const recorded = files.add(found(1), firstState(toSpans([1])));
  for (let round = 0; round < 9; round++) files.endRound();
  assertEquals([files.find(found(1)) === recorded, files.find(found(2))], [true, undefined]);
});

test("rounds that find nothing come ever more rarely", () => {
  const next = [[16, false], [64, false], [256, false], [256, true]];
  assertEquals(next.map(([bytes, found]) => nextRoundBytes(bytes * MiB, found) / MiB), [
    64,
    256,
    256,
    16,
  ]);
});

test("a quiet program is looked at on every tick only while it shares a file with a service", () => {
  const isDue = (kind) => isLookDue(0, 100, [{ kind }]);
  assertEquals(["open", "shared-open", "released"].map(isDue), [false, true, true]);
  assertEquals([isLookDue(MiB, 0, []), isLookDue(0, 2000, [])], [true, true]);
});

test("hot pages that keep going are loaded again once, and then only at the end", () => {
  let state = firstState(toSpans([1]));
  const reloads = [{}, {}, { positions: [0] }, {}, { isLast: true }].map((more) => {
    const decision = decide(state, { kind: "measured", cached: [], ...more });
    state = decision.state;
    return toPages(decision.reload ?? []);
  });
  assertEquals(reloads, [[1], [], [], [], [1]]);
});
