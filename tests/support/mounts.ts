// File systems of the test's own. They need root.
import fs from "node:fs";
import { basename } from "node:path";
import { DISK, SCRATCH, sh, tempFolder } from "./files.ts";

function mounted(prepare) {
  const stack = new DisposableStack();
  try {
    const folder = stack.use(tempFolder(DISK ?? SCRATCH));
    fs.chmodSync(folder.path, 0o755);
    const path = folder.at("mount");
    fs.mkdirSync(path);
    const { args, ...extras } = prepare(folder, stack);
    sh("mount", ...args, path);
    stack.defer(() => sh("umount", "--lazy", path));
    return { path, ...extras, [Symbol.dispose]: () => stack.dispose() };
  } catch (error) {
    stack.dispose();
    throw error;
  }
}

export const tmpfs = (...flags) => mounted(() => ({ args: ["-t", "tmpfs", ...flags, "tmpfs"] }));

/** `fill` is given the lower folder before the mount. */
export const overlay = (extra = [], fill) =>
  mounted((folder) => {
    const options = ["lower", "upper", "work"].map((name) => {
      fs.mkdirSync(folder.at(name));
      return `${name}dir=${folder.at(name)}`;
    });
    fill?.(folder.at("lower"));
    const args = ["-t", "overlay", "overlay", "-o", [...options, ...extra].join()];
    return { args, upper: folder.at("upper") };
  });

export const fuse = (...flags) =>
  mounted((folder) => {
    fs.mkdirSync(folder.at("backing"));
    return { args: ["-t", "fuse.bindfs", ...flags, folder.at("backing")] };
  });

/** `"xfs"` or `"btrfs"`, on a loop device that does not cache its image a second time. */
export const formatted = (type, size = 2 ** 30) =>
  mounted((folder, stack) => {
    const image = folder.write("disk.img", "");
    fs.truncateSync(image, size);
    sh(`mkfs.${type}`, "-q", image);
    return { args: [stack.use(loopDevice(image, "--direct-io=on")).path] };
  });

export function loopDevice(image, ...flags) {
  const path = sh("losetup", "--find", "--show", ...flags, image);
  return { path, [Symbol.dispose]: () => sh("losetup", "--detach", path) };
}

/** ext4 on a loop device, whose readahead and largest request are `limitKiB`. */
export const smallDisk = (size, limitKiB = 128) =>
  mounted((folder, stack) => {
    const image = folder.write("disk.img", "");
    fs.truncateSync(image, size);
    sh("mkfs.ext4", "-q", "-b", "4096", "-m", "0", image);
    const device = stack.use(loopDevice(image)).path;
    const block = `/sys/block/${basename(device)}`;
    for (const name of ["max_sectors_kb", "read_ahead_kb"]) {
      const setting = `${block}/queue/${name}`;
      const before = fs.readFileSync(setting);
      // A loop device keeps its settings after it is detached.
      stack.defer(() => fs.writeFileSync(setting, before));
      fs.writeFileSync(setting, `${limitKiB}`);
    }
    return {
      args: [device],
      bytesRead: () => fs.readFileSync(`${block}/stat`, "utf8").trim().split(/\s+/)[2] * 512,
      /** Shrinks the device under the file system, so that reads fail. */
      damage() {
        fs.truncateSync(image, 4096);
        sh("losetup", "--set-capacity", device);
      },
    };
  });
