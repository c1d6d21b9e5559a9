// Takes the place of the runtime's FFI, so that all of src/sys runs against the model of the kernel.
import { Buffer } from "node:buffer";
import { constants } from "node:os";
import { posix } from "node:path";
import { ABI } from "../../src/sys/ffi/abi.ts";
import { block, time } from "./clock.ts";
import { kernel, MiB, PAGE, READAHEAD } from "./kernel.ts";

const O_PATH = 0o10000000;
const [OPENAT2, CACHESTAT] = [437, 451];
const CLOCK_REALTIME_COARSE = 5;
const errno = new Int32Array(1);
const ERRNO_ADDRESS = 8;

const TEXT_FILES = {
  "/": "",
  "/proc/self/mountinfo": "1 1 8:0 / / rw - ext4 /dev/sda rw\n",
  "/proc/self/status": "FDSize: 1024\n",
  "/proc/meminfo": `MemTotal: ${4096 * MiB / 1024} kB\nMemFree: ${3072 * MiB / 1024} kB\n`,
  "/sys/dev/block/8:0/queue/read_ahead_kb": `${READAHEAD / 1024}`,
};

function fail(code) {
  errno[0] = constants.errno[code];
  return -1;
}

const view = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
const get64 = (bytes, at) => Number(view(bytes).getBigUint64(at, true));
const set64 = (bytes, at, value) => view(bytes).setBigUint64(at, BigInt(value), true);
const set32 = (bytes, at, value) => view(bytes).setUint32(at, value, true);
const textOf = (bytes) => Buffer.from(bytes.subarray(0, bytes.indexOf(0))).toString();
const fileOf = (fd) => kernel.descriptors.get(fd)?.file;
const endOf = (offset, length) => length === 0 ? Infinity : offset + length;

/** Returns the file at a path, or the code of an error. */
function lookUp(name, onlyIfCached) {
  const path = posix.resolve("/", textOf(name));
  const fd = /^\/proc\/self\/fd\/(\d+)$/.exec(path)?.[1];
  if (fd) return fileOf(Number(fd)) ?? "ENOENT";
  if (kernel.coldNames.has(path)) {
    if (onlyIfCached) return "EAGAIN";
    kernel.waitForDisk(`the name ${path}`);
  }
  return kernel.find(path) ?? "ENOENT";
}

function open(name, flags, onlyIfCached) {
  const text = TEXT_FILES[textOf(name)];
  if (text !== undefined) return kernel.open({ text });
  const file = lookUp(name, onlyIfCached);
  if (typeof file === "string") return fail(file);
  if (file.isUnnamed) {
    kernel.faults.push(`${file.name} was looked at, which the program had not named`);
  }
  if (!(flags & O_PATH)) file.timesOpened++;
  return kernel.open({ file, flags, isOurs: true });
}

function statx(directory, name, _flags, _mask, out) {
  out.fill(0);
  if (textOf(name) === "/proc/self/fd") {
    set32(out, 28, 0o040000);
    set64(out, 40, kernel.descriptors.size + 3);
    return 0;
  }
  const file = name[0] === 0 ? fileOf(directory) ?? "EBADF" : lookUp(name, false);
  if (typeof file === "string") return fail(file);
  set32(out, 0, 0xffff);
  set32(out, 28, 0o100644);
  set64(out, 32, file.inode);
  set64(out, 40, file.size);
  set64(out, 80, Math.floor(file.birthMs / 1000));
  set32(out, 88, file.birthMs % 1000 * 1e6);
  set32(out, 136, 8);
  set64(out, 144, 1);
  return 0;
}

function cachestat(fd, range, out) {
  if (!fileOf(fd)) return fail("EBADF");
  const start = get64(range, 0);
  const pages = kernel.pagesOf(fileOf(fd), start, endOf(start, get64(range, 8)));
  set64(out, 0, pages.length);
  set64(out, 8, pages.filter(([, page]) => page.isDirty).length);
  set64(out, 16, pages.filter(([, page]) => page.cleanTime !== undefined).length);
  return 0;
}

function fiemap(fd, _request, map) {
  const file = fileOf(fd);
  const start = get64(map, 0);
  const end = start + get64(map, 8);
  kernel.waitForDisk(`the extents of ${file.name}`);
  kernel.pagesOf(file, start, end);
  const extents = [];
  for (const index of file.indexesOf(start, end)) {
    if (!file.stored.has(index)) continue;
    if (extents.at(-1)?.end === index) extents.at(-1).end++;
    else extents.push({ start: index, end: index + 1 });
  }
  set32(map, 20, extents.length);
  extents.forEach(({ start, end }, place) => {
    set64(map, 32 + 56 * place, start * PAGE);
    set64(map, 48 + 56 * place, (end - start) * PAGE);
    set32(map, 72 + 56 * place, 0);
  });
  return 0;
}

function fcntl(fd, command, argument) {
  const description = kernel.descriptors.get(fd);
  if (!description) return fail("EBADF");
  const [GETFL, SETSIG, GETSIG, OFD_GETLK] = [3, 10, 11, 36];
  if (command === SETSIG) description.mark = argument;
  if (command === OFD_GETLK) {
    set32(argument, 0, description.file.isLocked ? 1 : 2);
    set32(argument, 24, globalThis.process.pid);
  }
  return { [GETFL]: description.flags, [GETSIG]: description.mark }[command] ?? 0;
}

const FUNCTIONS = {
  [ABI.errnoLocation]: () => ERRNO_ADDRESS,
  syscall(number, ...args) {
    if (number === OPENAT2) return open(args[1], get64(args[2], 0), true);
    if (number === CACHESTAT) return cachestat(...args);
    return number === ABI.linux.statx ? statx(...args) : fail("ENOSYS");
  },
  openat: (_, name, flags) => open(name, flags, false),
  close(fd) {
    const { file, flags, isOurs = !file } = kernel.descriptors.get(fd);
    if (!isOurs) kernel.faults.push(`a descriptor of the program was closed`);
    if (file?.isLocked && !(flags & O_PATH)) {
      kernel.faults.push(`the lock on ${file.name} was lost`);
    }
    kernel.descriptors.delete(fd);
    return 0;
  },
  read(fd, into) {
    const description = kernel.descriptors.get(fd);
    const size = Buffer.from(description.text).copy(into);
    description.text = "";
    return size;
  },
  readlinkat(_, name, into) {
    const file = lookUp(name, false);
    const [path = "/deleted"] = [...kernel.names].find(([, one]) => one === file) ?? [];
    return Buffer.from(path).copy(into);
  },
  getcwd: (into) => Buffer.from("/\0").copy(into),
  lseek: (fd) => kernel.descriptors.get(fd).position,
  fcntl,
  ioctl: fiemap,
  posix_fadvise(fd, offset, length, advice) {
    const [WILLNEED, DONTNEED] = [3, 4];
    if (!fileOf(fd)) return constants.errno.EBADF;
    if (advice === WILLNEED) kernel.load(fileOf(fd), offset, offset + length, "the program");
    if (advice === DONTNEED) kernel.dontNeed(fileOf(fd), offset, endOf(offset, length));
    return 0;
  },
  sync_file_range(fd, offset, length, flags) {
    if (flags !== 2) kernel.faults.push("a call was made that takes a write error");
    kernel.startWriteBack(fileOf(fd), offset, endOf(offset, length));
    return 0;
  },
  clock_gettime(clock, out) {
    const now = clock === CLOCK_REALTIME_COARSE ? Math.floor(time()) : time();
    set64(out, 0, Math.floor(now / 1000));
    set64(out, 8, Math.floor(now % 1000 * 1e6));
    return 0;
  },
  getrusage: (_, out) => set64(out, 88, kernel.fetchedBytes / 512),
  getrlimit: (_, out) => set64(out, 0, 1024) ?? 0,
  fstatfs: () => 0,
  getpagesize: () => PAGE,
  // This says that there is a seccomp filter, under which pages are found without mincore.
  prctl: () => 2,
  // Only the list of kept descriptors is mapped.
  mmap: (_address, _length, _protection, _flags, fd) => fd < 0 ? 4096 : fail("ENODEV"),
};

const library = {
  bind: (symbol) => (...args) => {
    block(kernel.callMs);
    kernel.beforeCallOn(symbol === "syscall" ? args[1] : args[0]);
    return FUNCTIONS[symbol](...args);
  },
  int64: (value) => Number(value),
  memoryAt: (address, length) => address === ERRNO_ADDRESS ? errno.buffer : new ArrayBuffer(length),
};

const runtime = { openLibc: () => library, maxWaitingWorkers: 1 };

export const currentRuntime = () => runtime;
