// Some virtual machines run DAMON, which drops pages from the cache every few seconds even with
// memory to spare. There, and only there, any attempt that fails is made up to twice more.
import fs from "node:fs";

function isReclaimer(pid) {
  try {
    return fs.readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("kdamond");
  } catch {
    return false; // Not a process, or it has ended.
  }
}

export async function despiteReclaim(name, attempt) {
  for (let tries = 1;; tries++) {
    try {
      return await attempt();
    } catch (error) {
      if (tries === 3 || !fs.readdirSync("/proc").some(isReclaimer)) throw error;
      console.error(`Trying again, as DAMON is running: ${name}: ${error.message}`);
    }
  }
}
