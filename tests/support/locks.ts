// The POSIX locks of this process, taken through libc and seen through /proc.
import fs from "node:fs";
import process from "node:process";
import { libc } from "../../src/sys/ffi/libc.ts";

const F_SETLK = 6;
const TYPES = { read: 0, write: 1, none: 2 };

/** Locks or unlocks the whole of a file. */
export function setLock(fd, type) {
  const fcntl = libc().library.bind("fcntl", {
    parameters: ["i32", "i32", "buffer"],
    result: "i32",
  });
  const flock = new Uint8Array(32);
  flock[0] = TYPES[type];
  if (fcntl(fd, F_SETLK, flock) !== 0) throw new Error("The lock was refused");
}

function fdinfoOf(fd) {
  try {
    return fs.readFileSync(`/proc/self/fdinfo/${fd}`, "utf8");
  } catch {
    return ""; // It has been closed since the listing.
  }
}

/** How many POSIX locks this process holds on a file. /proc/locks would shift as others lock files. */
export function locksOn(path) {
  const pattern = new RegExp(
    `POSIX +\\w+ +\\w+ ${process.pid} \\w+:\\w+:${fs.statSync(path).ino} .*`,
    "g",
  );
  return new Set(fs.readdirSync("/proc/self/fdinfo").map(fdinfoOf).join("").match(pattern)).size;
}
