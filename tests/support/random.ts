import { createHash } from "node:crypto";

/** A source of choices that are the same for the same seed. */
export function seeded(seed) {
  let count = 0;
  const below = (limit) =>
    createHash("md5").update(`${seed} ${count++}`).digest().readUInt32LE() % limit;
  return { below, pick: (choices) => choices[below(choices.length)] };
}
