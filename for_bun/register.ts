// Bun takes this file if `register.js` has not been built, as after `bun add` from git.
import "../src/follow/register.ts";
