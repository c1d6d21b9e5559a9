// Stands in for jsr:@std/assert where JSR cannot be reached.
import strict from "node:assert/strict";

export const assert = (value, message) => strict.ok(value, message ?? "Expected a truthy value");
export const assertMatch = (text, pattern) => strict.match(text, pattern);

export function assertEquals(actual, expected, message) {
  strict.deepEqual(actual, expected, ...(message ? [message] : []));
}

export function assertStringIncludes(text, part) {
  strict.ok(text.includes(part), `Expected ${JSON.stringify(part)} in: ${text}`);
}

function expected(error, kind = Object, part = "") {
  if (!(error instanceof kind)) throw error;
  assertStringIncludes(error.message, part);
  return error;
}

export function assertThrows(action, kind, part) {
  try {
    action();
  } catch (error) {
    return expected(error, kind, part);
  }
  strict.fail("Expected the function to throw");
}

export function assertRejects(action, kind, part) {
  return action().then(
    () => strict.fail("Expected the promise to reject"),
    (error) => expected(error, kind, part),
  );
}
