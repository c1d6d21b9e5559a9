// When look-ahead is on, for devices that are only a pace with it and a pace without.
import { assert, assertEquals } from "@std/assert";
import {
  FIRST_PHASE,
  isInDoubt,
  looksAhead,
  nextPhase,
  reachOf,
} from "../../../src/core/pages/look_ahead_phase.ts";
import { assertBelow } from "../../support/bounds.ts";
import { test } from "../../support/test.ts";

const MiB = 2 ** 20;
const READ = MiB / 4;

/** The share of 2 GiB that is read with look-ahead. `msPerMiB(isOn, offset)` is the device. */
function shareAhead(msPerMiB, waitingShare = 1) {
  const size = 2048 * MiB;
  let [phase, ahead] = [FIRST_PHASE, 0];
  for (let offset = 0; offset < size; offset += READ) {
    const isOn = looksAhead(phase);
    if (isOn) ahead += READ;
    const elapsedMs = msPerMiB(isOn, offset) * READ / MiB;
    phase = nextPhase(phase, { bytes: READ, elapsedMs, waitedMs: elapsedMs * waitingShare });
  }
  return ahead / size;
}

test("it stays off on a fast device, and where the time is not spent waiting", () => {
  assertEquals(shareAhead(() => 0.3), 0);
  assertEquals(shareAhead(() => 10, 0.05), 0);
});

test("one long stall does not switch it on", () => {
  assertEquals(shareAhead((_, offset) => offset === 100 * MiB ? 4000 : 0.3), 0);
});

test("it is on nearly all the time where it helps", () => {
  assertBelow(0.99, shareAhead((isOn) => isOn ? 1.2 : 10));
});

test("it is tried only now and then where it gains little or loses", () => {
  for (const withIt of [9, 20]) {
    const share = shareAhead((isOn) => isOn ? withIt : 10);
    assert(share > 0 && share < 0.015, `${share}`);
  }
});

test("a lucky start does not keep it on where it loses", () => {
  let luckyReads = 16;
  const share = shareAhead((isOn) => !isOn ? 4 : luckyReads-- > 0 ? 1 : 14);
  assert(share < 0.005, `${share}`);
});

test("a stall of readahead does not make it look good", () => {
  const share = shareAhead((isOn, offset) => isOn ? 14 : offset === MiB ? 4000 : 4);
  assert(share < 0.005, `${share}`);
});

test("a large slow read does not make readahead look fast", () => {
  const slowRead = (bytes) => ({ bytes, elapsedMs: 5 * bytes / MiB, waitedMs: 5 * bytes / MiB });
  let phase = nextPhase(FIRST_PHASE, slowRead(32 * MiB));
  while (!looksAhead(phase)) phase = nextPhase(phase, slowRead(READ));
  assertEquals(phase.msPerByteWithout * MiB, 5);
});

test("a stretch asks for little until it has paid, and for nothing past its end", () => {
  const reachAt = (mib) =>
    reachOf({ ...FIRST_PHASE, kind: "stretch", length: 48 * MiB, bytes: mib * MiB }) / MiB;
  assertEquals([0, 2, 4, 32, 47].map(reachAt), [4, 2, 2, 16, 1]);
});

test("a stretch is timed exactly only until it has a safe lead", () => {
  const stretch = { ...FIRST_PHASE, kind: "stretch", msPerByteWithout: 6 / MiB };
  const after = (mib, elapsedMs) => isInDoubt({ ...stretch, bytes: mib * MiB, elapsedMs });
  assertEquals([after(2, 2), after(40, 40), after(40, 150)], [true, false, true]);
});

test("it follows a device that changes", () => {
  const turnsFast = shareAhead((isOn, offset) => offset > 32 * MiB ? 0.3 : isOn ? 1.2 : 10);
  const turnsSlow = shareAhead((isOn, offset) => offset < 1024 * MiB ? 0.3 : isOn ? 1.2 : 10);
  assert(turnsFast < 0.03 && turnsSlow > 0.49, `${turnsFast}, ${turnsSlow}`);
});
