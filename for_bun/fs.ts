// Bun takes this file if `fs.js` has not been built, as after `bun add` from git.
export * from "../src/fs/mod.ts";
