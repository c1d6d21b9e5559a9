// What counts as a scan. No disk is needed.
import { assertEquals } from "@std/assert";
import { continuesRun, isScan, isWorthNoting } from "../../src/follow/scan.ts";
import { transferForms } from "../../src/follow/transfer_arguments.ts";
import { test } from "../support/test.ts";

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const SCANS = { minSize: 8 * MiB };

test("a scan is 1 MiB or more of a file that is large enough", () => {
  const judge = (start, end, size, policy = SCANS) => isScan(policy, { start, end }, size);
  assertEquals([judge(0, MiB, 8 * MiB), judge(5, 9 * MiB, 8 * MiB), judge(0, 1, 1, "all")], [
    true,
    true,
    true,
  ]);
  assertEquals(
    [judge(1, MiB, 8 * MiB), judge(0, 7 * MiB, 8 * MiB - 1), judge(8 * MiB - 9, 24 * MiB, 8 * MiB)],
    [false, false, false],
  );
});

test("a run steps over a little, but does not jump", () => {
  const offsets = [MiB, MiB + 512, MiB - 512, 2 * MiB, 0];
  assertEquals(offsets.map((offset) => continuesRun(MiB, offset)), [
    true,
    true,
    true,
    false,
    false,
  ]);
});

test("once runs have been short, a new one is noted only when it gets somewhere", () => {
  const judge = (bytes, shortRuns, policy = SCANS) => isWorthNoting(policy, bytes, shortRuns);
  assertEquals([judge(1, 0), judge(8 * KiB, 9), judge(MiB, 9), judge(1, 9, "all")], [
    true,
    false,
    true,
    true,
  ]);
});

test("every form of the arguments gives its offset and its size", () => {
  const forms = Object.fromEntries(transferForms());
  const parse = (name, a, b, c, d) => [forms[name].offsetOf(a, b, d), forms[name].sizeOf(a, b, c)];
  const [buffer, callback] = [new Uint8Array(9), () => {}];
  assertEquals([
    parse("read", buffer, 0, 5, 7n),
    parse("read", buffer, 0, 5, -1),
    parse("read", buffer, { length: 3, position: 4 }),
    parse("read", { buffer, position: 4 }, callback),
    parse("read", callback),
    parse("write", buffer, callback),
    parse("write", buffer, null, null, 6),
    parse("write", "é", 8, "utf8"),
    parse("writev", [buffer, buffer], 2),
  ], [[7, 5], [null, 5], [4, 3], [4, 9], [null, 16384], [null, 9], [6, 9], [8, 2], [2, 18]]);
});
