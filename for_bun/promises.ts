// Bun takes this file if `promises.js` has not been built, as after `bun add` from git.
export * from "../src/fs/promises.ts";
