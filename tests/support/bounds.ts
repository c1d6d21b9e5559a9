// Assertions on a figure that show the figure when they fail.
import { assert } from "@std/assert";

export function assertBetween(figure, least, most, name = "the figure") {
  assert(figure >= least && figure <= most, `${name} is ${figure}, and not ${least} to ${most}`);
}

export function assertAtMost(figure, most, name = "the figure") {
  assert(figure <= most, `${name} is ${figure}, which is over ${most}`);
}

/** Asserts that one figure is less than another, and shows both if it is not. */
export function assertBelow(lower, higher) {
  assert(lower < higher, `${lower} is not below ${higher}`);
}
