// The guard's decisions, played against a model of the cache. No disk and no pause is needed.
import { assert, assertEquals } from "@std/assert";
import { decide, firstState, IGNORED, lateState } from "../../src/guard/file_state.ts";
import { GuardedFiles } from "../../src/guard/guarded_files.ts";
import { nextTickMs } from "../../src/guard/pace.ts";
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

function play(seed) {
  const random = seeded(seed);
  const somePages = () => Array.from({ length: random.below(5) }, () => random.below(PAGES));
  const hot = new Set(somePages());
  const cached = new Set(hot);
  const world = { isOpen: false, wasSeenOpen: false, isHeld: false, wasEverHeld: false };
  /** The cached pages that the program loaded, and those of them that the guard saw it load. */
  const [unseen, seen] = [new Set(), new Set()];
  let state = firstState(toSpans(hot));

  function remove(pages) {
    for (const set of [cached, unseen, seen]) for (const page of pages) set.delete(page);
  }
  function observe(observation, mayFail = true) {
    const decision = decide(state, observation);
    state = decision.state;
    const dropped = toPages(decision.drop);
    assertEquals(
      dropped.filter((page) => hot.has(page)),
      [],
      `seed ${seed}: a kept page was dropped`,
    );
    const theirs = toPages([...state.theirs, ...state.unexplained]);
    assertEquals(
      theirs.filter((page) => seen.has(page)),
      [],
      `seed ${seed}: the program's page is theirs`,
    );
    assertEquals(
      dropped.filter((page) => theirs.includes(page)),
      [],
      `seed ${seed}: their page was dropped`,
    );
    // Dirty pages stay for now.
    if (dropped.length === 0 || (mayFail && random.below(3) === 0)) return;
    remove(dropped);
    observe({ kind: "dropped", pages: decision.drop });
  }
  function measure(mayFail) {
    if (world.isOpen || world.wasSeenOpen) { for (const page of unseen) seen.add(page); }
    unseen.clear();
    world.wasSeenOpen = world.isOpen;
    const positions = world.isOpen ? [random.below(PAGES) * PAGE] : undefined;
    observe({ kind: "measured", cached: toSpans(cached), positions }, mayFail);
  }
  const scan = (mayFail) => observe({ kind: "scanned", isHeld: world.isHeld }, mayFail);
  function load(isByProgram) {
    for (const page of somePages().filter((page) => !cached.has(page))) {
      cached.add(page);
      if (isByProgram) unseen.add(page);
    }
  }
  const events = [
    () => world.isOpen = !world.isOpen,
    () => world.isOpen && load(true),
    () => world.isHeld && load(false),
    () => {
      world.isHeld = seed % 3 > 0 && !world.isHeld;
      world.wasEverHeld ||= world.isHeld;
    },
    measure,
    measure,
    scan,
  ];
  for (let step = 0; step < 60; step++) random.pick(events)();

  world.isOpen = false;
  measure(false);
  scan(false);
  assertEquals([...seen], [], `seed ${seed}: pages of the program stayed`);
  if (!world.wasEverHeld) assertEquals(toSpans(cached), toSpans(hot), `seed ${seed}`);
  return state.kind;
}

test("in any order of events, kept pages stay and the program's are never another's", () => {
  const endStates = new Set(Array.from({ length: 600 }, (_, seed) => play(seed)));
  assertEquals([...endStates].sort(), ["closed", "released", "shared"]);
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

test("files that have gone are forgotten", () => {
  const files = new GuardedFiles();
  const found = (inodeLow) => ({
    file: {},
    entry: { device: 1, inodeHigh: 0, inodeLow, birthMs: 1 },
  });
  files.add(found(0), firstState([]));
  for (let round = 1; round < 100; round++) {
    const file = files.add(found(round), firstState([]));
    files.observe(file, { kind: "measured", cached: toSpans([1]), positions: [0] });
    // The first file is missed by every other round.
    if (round % 2) assert(files.find(found(0)));
    files.endRound();
  }
  assertEquals([files.byKey.size, files.open.size], [3, 2]);
});

test("the guard looks sooner while the program is fast, and slows down by degrees", () => {
  assertEquals([nextTickMs(100, 500 * MiB, 100), nextTickMs(100, 80 * MiB, 100)], [2, 10]);
  assertEquals([nextTickMs(10, 0, 10), nextTickMs(100, 0, 100)], [15, 100]);
});
