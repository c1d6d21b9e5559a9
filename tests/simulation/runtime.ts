// The file functions of Deno, Bun and node:fs, as far as the programs use them, on the model of the kernel.
import { block, schedule, sleep } from "./clock.ts";
import { kernel, MiB, READAHEAD } from "./kernel.ts";

const O_RDWR = 2;

/** Reads in steps, at a speed of its own. `onStep` hears of each offset, and may pause. */
export async function readInOrder(file, { owner = "the program", end = Infinity, onStep } = {}) {
  const pauseMs = kernel.random.pick([0.5, 2, 12]);
  for (let offset = 0; offset < Math.min(end, file.size); offset += MiB) {
    kernel.load(file, offset, offset + MiB + READAHEAD, owner);
    await sleep(pauseMs);
    await onStep?.(offset);
  }
}

/** Empties a file. A page that is written in the place of a hot one is hot too. */
function emptied(path) {
  const file = kernel.find(path) ?? kernel.create(path);
  const hot = new Set(file.pages.keys());
  kernel.truncate(file, 0);
  return { file, ownerOf: (index) => hot.has(index) ? "the old contents" : "the program" };
}

export async function writeInOrder({ file, ownerOf }, bytes) {
  const pauseMs = kernel.random.pick([0.5, 2, 12]);
  for (let offset = 0; offset < bytes; offset += MiB) {
    kernel.write(file, offset, offset + MiB, ownerOf);
    await sleep(pauseMs);
  }
}

/** Closes a descriptor, unless its thread has done that already. */
function endThread(fd, thread) {
  if (kernel.descriptors.get(fd)?.thread === thread) kernel.descriptors.delete(fd);
}

/** Opens a file on one of the runtime's threads, and so a little later. */
async function withDescriptor(path, work) {
  await sleep(kernel.random.pick([0.1, 3]));
  const thread = Symbol();
  const fd = kernel.open({ file: kernel.find(path), thread });
  try {
    await work(kernel.descriptors.get(fd).file);
    // That thread closes the file between any two calls of the package's.
    kernel.descriptors.get(fd).callsUntilClose = kernel.random.below(6);
    await sleep(kernel.random.pick([0, 30, 30]));
  } finally {
    endThread(fd, thread);
  }
}

/** Returns new objects, which a patch may wrap. `how` is not the runtimes': it scripts a call. */
export function createRuntime() {
  class FsFile {
    constructor(description, lowest) {
      Object.assign(this, description, { fd: kernel.open(description, lowest) });
    }
    /** Bun's writer leaves the closing to a thread. */
    close() {
      if (!this.isClosedLater) return this.closeUnseen();
      const thread = Symbol();
      Object.assign(kernel.descriptors.get(this.fd), {
        thread,
        callsUntilClose: kernel.random.below(8),
      });
      schedule(5, () => endThread(this.fd, thread));
    }
    closeUnseen() {
      kernel.descriptors.delete(this.fd);
    }
  }
  const deno = {
    FsFile,
    async open(path, { write, truncate, createNew, lowest } = {}) {
      await sleep(kernel.random.pick([0.1, 3]));
      if (createNew && kernel.find(path)) throw new Error("it exists");
      const opened = truncate || createNew ? emptied(path) : { file: kernel.find(path) };
      return new FsFile({ ...opened, flags: write ? O_RDWR : 0 }, lowest);
    },
    readFile: (path, how) => withDescriptor(path, (file) => readInOrder(file, how)),
    readFileSync(path) {
      kernel.load(kernel.find(path), 0, Infinity, "the program");
      block(20);
    },
    async writeFile(path, { byteLength }, { failsToStore = false } = {}) {
      await sleep(0.1);
      const output = emptied(path);
      output.file.failsToStore = failsToStore;
      await writeInOrder(output, byteLength);
    },
  };

  class BunFile extends Blob {
    constructor(name, isUpload) {
      super([]);
      Object.defineProperties(this, { name: { value: name }, isUpload: { value: isUpload } });
    }
    bytes() {
      return this.isUpload ? sleep(300) : this.send();
    }
    /** A server reads it by no method that can be seen. */
    send(how) {
      return withDescriptor(this.name, (file) => readInOrder(file, how));
    }
  }
  const bun = {
    file: (path) => new BunFile(path, false),
    upload: (name) => new BunFile(name, true),
  };

  const fs = {
    promises: {},
    read(fd, _buffer, _offset, length, position, callback) {
      const { file } = kernel.descriptors.get(fd);
      schedule(0.05, () => {
        kernel.load(file, position, position + length + READAHEAD, "the program");
        callback(null, Math.max(0, Math.min(length, file.size - position)));
      });
    },
    write(fd, _buffer, _offset, length, position, callback) {
      schedule(0.05, () => {
        kernel.write(kernel.descriptors.get(fd).file, position, position + length);
        callback(null, length);
      });
    },
    close: (fd, callback) => schedule(0.05, () => kernel.descriptors.delete(fd) && callback(null)),
  };
  return { deno, bun, fs };
}
