// Bun takes this file if `mod.js` has not been built, as after `bun add` from git.
export * from "../mod.ts";
