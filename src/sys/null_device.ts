/** Reading a file into `/dev/null`, which loads its pages without copying or mapping them. */
import { Buffer } from "node:buffer";
import { libc } from "./libc.ts";
import { atPath, close } from "./open.ts";
import { makedev, statFd } from "./stat.ts";
import { call, type Task } from "./task.ts";

const O_WRONLY = 1;
const NULL_DEVICE = makedev(1, 3);

/** Gives the work a descriptor of the device, or undefined where there is none. */
export function* withNullDevice(work: (sink: number | undefined) => Task<void>): Task<void> {
  const flags = libc().abi.openFlags | O_WRONLY;
  const fd = yield* atPath("/dev/null", (at, name) => call("openat", at, name, flags));
  if (fd < 0) return yield* work(undefined);
  try {
    // In a broken chroot the name may be an ordinary file, which would keep what it was sent.
    const { kind, target } = yield* statFd(fd);
    yield* work(kind === "character device" && target === NULL_DEVICE ? fd : undefined);
  } finally {
    yield* close(fd);
  }
}

/** Whether all of the region was sent. The file's position is left alone. */
export function* send(sink: number, fd: number, offset: number, length: number): Task<boolean> {
  const position = Buffer.alloc(8);
  position.writeBigUInt64LE(BigInt(offset));
  return (yield* call("sendfile", sink, fd, position, length)) === length;
}
