import { once } from "node:events";
import { MiB } from "./files.ts";
import { start } from "./processes.ts";

/** Samples every file in a directory with fincore while the action runs. Gives the most MiB seen. */
export async function peakFootprint(directory, action) {
  const loop = 'while :; do find "$1" -type f -exec fincore -bno RES {} + 2>/dev/null; done';
  await using sampler = start(["sh", "-c", loop, "sh", directory]);
  let samples = "";
  sampler.child.stdout.on("data", (text) => samples += text);
  await once(sampler.child.stdout, "data");
  await action();
  return Math.max(...samples.split("\n").map(Number)) / MiB;
}
