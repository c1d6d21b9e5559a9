// Reads the JUnit report that each runtime's test runner writes, and adds reports up.

const ENTITIES = { lt: "<", gt: ">", quot: '"', apos: "'", amp: "&" };

/** A failed test's name and the start of its error, from its element in the report. */
function describe(testcase) {
  const [, name] = testcase.match(/\bname="([^"]*)"/);
  const [, attributes, body = ""] = testcase.match(
    /<(?:failure|error)\b((?:"[^"]*"|[^">])*)>([^<]*)/,
  );
  const error = body.trim() || attributes.match(/message="([^"]*)"/)?.[1] || "";
  return `${name}\n${error}`
    .replace(
      /&(#?)(\w+);/g,
      (all, hash, word) => hash ? String.fromCodePoint(`0${word}`) : ENTITIES[word] ?? all,
    )
    .split("\n").slice(0, 20).map((line) => line.slice(0, 200)).join("\n    ");
}

/** `printed` is the output of the tests, in which tests/support/reclaim.ts announces each retry. */
export function parseReport(report, printed) {
  // Node reports a file that has no test in this lane as a test of its own.
  const cases = report.split("<testcase ").slice(1)
    .filter((text) => !/^name="[^"]*\.test\.ts"[^>]*\/>/.test(text));
  const failures = cases.filter((text) => /<(failure|error)\b/.test(text)).map(describe);
  const skipped = cases.filter((text) => text.includes("<skipped")).length;
  const retries = printed.match(/Trying again, as the kernel reclaims/g)?.length ?? 0;
  return { passed: cases.length - failures.length - skipped, failures, skipped, retries };
}

export function sumOf(results) {
  const sum = (name) => results.reduce((total, result) => total + (result[name] ?? 0), 0);
  return {
    passed: sum("passed"),
    skipped: sum("skipped"),
    retries: sum("retries"),
    seconds: sum("seconds"),
    failures: results.flatMap(({ failures = [] }) => failures),
  };
}

export function summary({ passed, failures, skipped }) {
  return `${passed} passed, ${failures.length} failed${skipped ? `, ${skipped} skipped` : ""}`;
}
