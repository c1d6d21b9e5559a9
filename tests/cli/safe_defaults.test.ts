// With no option given, nothing is lost, leaked or taken for another file.
import fs from "node:fs";
import { assertEquals } from "@std/assert";
import { pagecache } from "../support/command.ts";
import { tempDirectory } from "../support/files.ts";
import { evaluate, STAND_INS, UNPRIVILEGED } from "../support/processes.ts";
import { test } from "../support/test.ts";

test("a file that the caller may not write is not replaced", () => {
  using directory = tempDirectory();
  directory.write("from", "new");
  fs.chmodSync(directory.write("to", "old"), 0o444);
  const options = { cwd: directory.path, prefix: UNPRIVILEGED };
  const { status, stderr } = pagecache(["copy", "from", "to"], options);
  assertEquals([status, stderr.includes("EACCES")], [1, true]);
  const codes = evaluate(
    `${STAND_INS}
    const { pipeline } = await import("node:stream/promises");
    const ways = [
      () => lib.copyUncached("from", "to"),
      () => lib.readUncached("from").pipeTo(lib.writeUncached("to", { atomic: true })),
      () => ours.writeFileSync("to", "new", { atomic: true }),
      () => ours.writeFile("to", "new", { atomic: true }),
      () => pipeline(["new"], ours.createWriteStream("to", { atomic: true })),
    ];
    return (await Promise.all(ways.map(failure))).map((error) => error.code);`,
    options,
  );
  assertEquals(codes, Array(5).fill("EACCES"));
  assertEquals(fs.readFileSync(directory.at("to"), "utf8"), "old");
  assertEquals(fs.readdirSync(directory.path).sort(), ["from", "to"]);
});
