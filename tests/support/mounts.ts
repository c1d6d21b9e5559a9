// File systems of the test's own. They need root.
import fs from "node:fs";
import { basename } from "node:path";
import { DISK, makeTreeCold, SCRATCH, sh, tempDirectory } from "./files.ts";
import { compiled } from "./processes.ts";

function mounted(prepare, parent = DISK ?? SCRATCH) {
  const stack = new DisposableStack();
  try {
    const directory = stack.use(tempDirectory(parent));
    fs.chmodSync(directory.path, 0o755);
    const path = directory.at("mount");
    fs.mkdirSync(path);
    const { command = ["mount"], args = [], ...extras } = prepare(directory, stack);
    sh(...command, ...args, path);
    stack.defer(() => sh("umount", "--lazy", path));
    return { path, ...extras, [Symbol.dispose]: () => stack.dispose() };
  } catch (error) {
    stack.dispose();
    throw error;
  }
}

export const tmpfs = (...flags) => mounted(() => ({ args: ["-t", "tmpfs", ...flags, "tmpfs"] }));

/** `fill` is given the lower directory before the mount. */
export const overlay = (extra = [], fill, parent) =>
  mounted((directory) => {
    const options = ["lower", "upper", "work"].map((name) => {
      fs.mkdirSync(directory.at(name));
      return `${name}dir=${directory.at(name)}`;
    });
    fill?.(directory.at("lower"));
    const args = ["-t", "overlay", "overlay", "-o", [...options, ...extra].join()];
    return { args, upper: directory.at("upper") };
  }, parent);

export const fuse = (...flags) =>
  mounted((directory) => {
    fs.mkdirSync(directory.at("backing"));
    return { args: ["-t", "fuse.bindfs", ...flags, directory.at("backing")] };
  });

function compiledFuseServer(name) {
  return compiled(name, "cc", ...sh("pkg-config", "--cflags", "--libs", "fuse3").split(" "));
}

/** A FUSE mount with some of the faults that tests/programs/faulty_mount.c lists. */
export const faulty = (...faults) =>
  mounted((directory) => {
    const backing = directory.at("backing");
    fs.mkdirSync(backing);
    return { command: [compiledFuseServer("faulty_mount"), faults.join(), backing], backing };
  });

/** A local directory, mounted as rclone would mount a bucket. `seeks` counts those in its log. */
export const bucket = () =>
  mounted((directory) => {
    const [backing, log] = [directory.at("backing"), directory.at("log")];
    fs.mkdirSync(backing);
    const flags = [
      "--daemon",
      "--config=/dev/null",
      "--dir-cache-time=0",
      "-vv",
      `--log-file=${log}`,
    ];
    return {
      // The daemon would keep the pipes of this call open.
      command: [
        ...["sh", "-c", 'exec "$@" > /dev/null 2>&1', "sh"],
        "rclone",
        "mount",
        ...flags,
        `--cache-dir=${directory.at("cache")}`,
        `:local:${backing}`,
      ],
      backing,
      seeks: () => fs.readFileSync(log, "utf8").split("ReadFileHandle.seek from").length - 1,
    };
  });

/** `"xfs"` or `"btrfs"`, on a loop device that does not cache its image a second time. */
export const formatted = (type, size = 2 ** 30) =>
  mounted((directory, stack) => {
    const image = directory.write("disk.img", "");
    fs.truncateSync(image, size);
    sh(`mkfs.${type}`, "-q", image);
    return { args: [stack.use(loopDevice(image, "--direct-io=on")).path] };
  });

export function loopDevice(image, ...flags) {
  const path = sh("losetup", "--find", "--show", ...flags, image);
  return { path, [Symbol.dispose]: () => sh("losetup", "--detach", path) };
}

/** Sets the largest request and the readahead of one of our own loop devices, in KiB. */
function setQueue(stack, device, requestKiB, readaheadKiB) {
  const settings = { max_sectors_kb: requestKiB, read_ahead_kb: readaheadKiB };
  for (const [name, value] of Object.entries(settings)) {
    const setting = `/sys/block/${basename(device)}/queue/${name}`;
    const before = fs.readFileSync(setting);
    // A loop device keeps its settings after it is detached.
    stack.defer(() => fs.writeFileSync(setting, before));
    fs.writeFileSync(setting, `${value}`);
  }
}

function bytesReadFrom(device) {
  const fields = fs.readFileSync(`/sys/block/${basename(device)}/stat`, "utf8").trim().split(/\s+/);
  return fields[2] * 512;
}

/** Within seconds of a mount, ext4 would read its block bitmaps, which `bytesRead` would count. */
const NO_BACKGROUND_IO = ["-o", "no_prefetch_block_bitmaps,noinit_itable"];

/** ext4 on a loop device, whose largest request is `limitKiB`. */
export const smallDisk = (size, limitKiB = 128, readaheadKiB = limitKiB) =>
  mounted((directory, stack) => {
    const image = directory.write("disk.img", "");
    fs.truncateSync(image, size);
    sh("mkfs.ext4", "-q", "-b", "4096", "-m", "0", image);
    const device = stack.use(loopDevice(image)).path;
    setQueue(stack, device, limitKiB, readaheadKiB);
    return {
      args: [...NO_BACKGROUND_IO, device],
      device,
      bytesRead: () => bytesReadFrom(device),
      /** Shrinks the device under the file system, so that reads fail. */
      damage() {
        fs.truncateSync(image, 4096);
        sh("losetup", "--set-capacity", device);
      },
    };
  });

/** A file system on a device that cannot store what is written to it, from `fail` on. */
export const failingDisk = (type = "ext4") =>
  mounted((_, stack) => {
    const backing = stack.use(tmpfs("-o", "size=512m"));
    const image = `${backing.path}/disk.img`;
    fs.writeFileSync(image, "");
    fs.truncateSync(image, 2 ** 31);
    // With a journal, the first error would make ext4 read-only. Its tables get their room now.
    const features = ["-O", "^has_journal", "-N", "2048", "-E", "nodiscard,lazy_itable_init=0"];
    sh(`mkfs.${type}`, "-q", ...type === "ext4" ? ["-b", "4096", ...features] : ["-K"], image);
    sh("fallocate", "--length", "8M", image);
    const resize = (bytes) => sh("mount", "-o", `remount,size=${bytes}`, backing.path);
    const device = stack.use(loopDevice(image)).path;
    return {
      args: [...type === "ext4" ? ["-o", "errors=continue,noinit_itable"] : [], device],
      device,
      backing: backing.path,
      /** From now on the device stores only so many more bytes. */
      fail(roomBytes = 0) {
        const { blocks, bfree, bsize } = fs.statfsSync(backing.path);
        resize((blocks - bfree) * bsize + roomBytes);
      },
    };
  });

/** Makes the names, inodes and pages of a file system of the test's own cold. */
export function makeMountCold({ path, device }) {
  makeTreeCold(path);
  sh("mount", "-o", "remount,ro", path);
  sh("mount", "-o", "remount,rw", path);
  sh("blockdev", "--flushbufs", device);
}

/** ext4 on a device like a cloud volume: each request takes `delayMs`, and many can overlap. */
export const slowDisk = ({ delayMs = 2, requestKiB = 256, readaheadKiB = 128 } = {}) =>
  mounted((directory, stack) => {
    const served = directory.at("served");
    fs.mkdirSync(served);
    sh(compiledFuseServer("slow_disk"), `${2 ** 33}`, `${delayMs * 1000}`, served);
    stack.defer(() => sh("umount", "--lazy", served));
    const device = stack.use(loopDevice(`${served}/disk`, "--direct-io=on")).path;
    // A new disk holds zeros already, and writing more in the background would disturb a count.
    sh("mkfs.ext4", "-q", "-E", "nodiscard,assume_storage_prezeroed=1", device);
    setQueue(stack, device, requestKiB, readaheadKiB);
    return {
      args: [...NO_BACKGROUND_IO, "-o", "noatime", device],
      device,
      bytesRead: () => bytesReadFrom(device),
      /** The most reads that were in flight together since the last call. */
      peakReads: () => Number(sh("cat", `${served}/peak`)),
    };
  });
