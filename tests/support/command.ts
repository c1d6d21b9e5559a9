// Runs the pagecache command as a real process, on the runtime under test.
import process from "node:process";
import { join } from "@std/path";
import { ROOT } from "../../scripts/setup.js";
import { exec, output, RUN } from "./processes.ts";

export const MAIN = join(ROOT, "src/cli/main.ts");
/** scripts/test.js bundles the command once, which spares each start most of its time. */
export const PAGECACHE = [...RUN, process.env.TEST_COMMAND ?? MAIN];

export function pagecache(args, { prefix = [], ...options } = {}) {
  return exec([...prefix, ...PAGECACHE, ...args], options);
}

/** The output of a run that must succeed. */
export function printed(args, { prefix = [], ...options } = {}) {
  return output([...prefix, ...PAGECACHE, ...args], options);
}

export const report = (args, options) => JSON.parse(printed([...args, "--json"], options));

export const quoted = (words) =>
  words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");

/** A command line that runs the command on a terminal of its own. */
export function onTerminal(args, { columns = 80 } = {}) {
  const command = quoted([...PAGECACHE, ...args]);
  const line = `stty cols ${columns} rows 24; exec ${command}`;
  return ["env", "TERM=xterm", "SHELL=/bin/sh", "script", "-qec", line, "/dev/null"];
}

/** Builds the command's own executable in a directory, and returns its path. */
export function buildCommand(directory) {
  output([...RUN, join(ROOT, "scripts/build.js"), directory.at("pagecache")]);
  return directory.at("pagecache");
}
