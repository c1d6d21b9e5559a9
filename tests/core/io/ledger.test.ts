// Which cached pages may be read without joining the ledger.
import { assertEquals } from "@std/assert";
import { isHot, joinWindow, leaveWindow } from "../../../src/core/io/ledger.ts";
import { test } from "../../support/test.ts";

/** No real file is on this device. */
const FILE = { device: -2, inodeHigh: 0, inodeLow: 1 };
const leave = (entry) => leaveWindow(entry, 0, () => {});

test("cached pages are not hot while a reader is in their window, nor as it leaves", () => {
  const entry = joinWindow(FILE, 1);
  assertEquals([[0], [0, 1]].map((windows) => isHot(FILE, windows, () => true)), [true, false]);
  assertEquals(isHot(FILE, [1], () => (leave(entry), true)), false);
  assertEquals([true, false].map((isCached) => isHot(FILE, [1], () => isCached)), [true, false]);
});
