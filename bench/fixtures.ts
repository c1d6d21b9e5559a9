// Trees of files for the contests, and what the kernel says of them.
import { ok } from "node:assert/strict";
import fs from "node:fs";
import { coldFile, contents, makeCold, sh, tempDirectory } from "../tests/support/files.ts";

/** Directories of 100 files each, all cold. */
export function coldTree(count, size, parent) {
  const tree = tempDirectory(parent);
  const bytes = contents(0, size);
  for (let i = 0; i < count; i++) {
    if (i % 100 === 0) fs.mkdirSync(tree.at(`${i / 100}`));
    fs.writeFileSync(tree.at(`${Math.floor(i / 100)}`, `file${i}.dat`), bytes);
  }
  sh("sync", "--file-system", tree.path);
  sh("vmtouch", "-qe", tree.path);
  return tree;
}

export { cachedPagesUnder } from "../tests/support/files.ts";

/** In the time that a run and its check take, a machine that reclaims idle pages takes a few. */
export function assertLoaded(cached, pages) {
  ok(cached > 0.97 * pages, `${cached} of ${pages} pages are cached`);
}

/** Deletes a file and waits for the journal, so that the next run does not pay for that. */
export function removeFully(path, directory) {
  fs.rmSync(path, { force: true });
  sh("sync", "--file-system", directory);
}

/** A cold file with a name beside it to write to, and a `before` that puts both back. */
export function coldSource(size) {
  const file = coldFile(size);
  const to = file.directory.at("copy.bin");
  function before() {
    removeFully(to, file.directory.path);
    makeCold(file.path);
  }
  return { ...file, to, before };
}

/** A command whose output is thrown away. */
export const toNull = (...words) => ["sh", "-c", '"$@" > /dev/null', "sh", ...words];
