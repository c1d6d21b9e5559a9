import { assertEquals, assertMatch } from "@std/assert";
import { executable, ROOT } from "../../scripts/setup.js";
import { coldFile, fincore, MiB, PAGE, sh, tempDirectory } from "../support/files.ts";
import { evaluate, RUN } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { on } from "../support/test.ts";

const test = on("node");

test("Node 26.5 works with --experimental-ffi, and says that it does not without", () => {
  using file = coldFile(MiB);
  const body =
    `return [lib.isSupported(), (await failure(() => lib.prefetch("${file.path}"))).code ?? null];`;
  const under = (...flags) =>
    evaluate(body, { run: [executable("earlyNode"), "--no-warnings", ...flags] });
  assertEquals([under(), fincore(file.path)], [[false, "ENOSYS"], 0]);
  assertEquals(under("--experimental-ffi"), [true, null]);
  assertPages(fincore(file.path), MiB / PAGE);
});

for (const flags of [[], ["--allow-worker"], ["--allow-ffi"], ["--allow-ffi", "--allow-worker"]]) {
  test(`under --permission ${flags.join(" ")}, streams give the right bytes, within their rights`, () => {
    using file = coldFile(9 * MiB);
    using closed = tempDirectory();
    const { directory } = file;
    const rights = [
      `--allow-fs-read=${ROOT}`,
      `--allow-fs-read=${directory.path}`,
      `--allow-fs-write=${directory.path}`,
    ];
    directory.write("copy", "old");
    sh("ln", "-s", closed.at("target"), directory.at("link"));
    const [isSupported, measures, ...refusals] = evaluate(
      `await lib.copyUncached("data.bin", "copy");
      await lib.readUncached("data.bin").pipeTo(lib.writeUncached("piped", { atomic: true }));
      const refused = [
        () => lib.copyUncached("data.bin", "${closed.at("copy")}"),
        () => lib.copyUncached("data.bin", "link"),
        () => lib.readUncached("${closed.write("secret", "x")}").getReader().read(),
      ];
      const measures = await failure(() => lib.residency("data.bin")) === "no error";
      return [lib.isSupported(), measures, ...await Promise.all(refused.map(async (f) => (await failure(f)).code))];`,
      { run: [...RUN, "--permission", ...rights, ...flags], cwd: directory.path },
    );
    const hasFfi = flags.includes("--allow-ffi");
    assertEquals([isSupported, measures, fincore(file.path) === 0], [hasFfi, hasFfi, hasFfi]);
    for (const code of refusals) assertMatch(code, /ERR_ACCESS_DENIED/);
    for (const name of ["copy", "piped"]) sh("cmp", file.path, directory.at(name));
  });
}
