import fs from "node:fs";
import { RUN, started } from "./processes.ts";

/** Starts a process that keeps making, renaming and removing files and directories under a path. */
export function churning(path) {
  fs.mkdirSync(path, { recursive: true });
  fs.writeFileSync(
    `${path}.mjs`,
    `import fs from "node:fs";
    for (let round = 0;; round++) {
      const directory = "${path}/" + round % 8;
      fs.rmSync(directory, { recursive: true, force: true });
      fs.mkdirSync(directory);
      for (let i = 0; i < 20; i++) fs.writeFileSync(directory + "/" + i, "text");
      fs.renameSync(directory + "/0", "${path}/renamed");
      if (round === 8) fs.writeSync(1, "ready");
    }`,
  );
  return started([...RUN, `${path}.mjs`]);
}
