// A virtual machine that runs one of Debian's own kernels, under software emulation and with no
// network. It sees this machine's files, and whatever it writes goes to a disk image of its own.
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { basename, join } from "node:path";
import process from "node:process";
import { CACHE } from "../../scripts/setup.js";
import { DISK, sh, tempDirectory } from "./files.ts";

/** A package of Debian's that holds a kernel, or that depends on one. */
const KERNEL_PACKAGE = process.env.GUEST_KERNEL ?? "linux-image-amd64";
const BOOT_MODULES = "virtio_pci virtio_blk 9p 9pnet_virtio crc32c_generic ext4 overlay loop";
const BOOT_TIMEOUT_MS = 25 * 60_000;

/** Downloads and unpacks the kernel on first use. Nothing is installed on this machine. */
function fetchKernel() {
  const dependencies = sh("apt-cache", "depends", KERNEL_PACKAGE);
  const name = /Depends: (linux-image-\S+)/.exec(dependencies)?.[1] ?? KERNEL_PACKAGE;
  const version = name.replace("linux-image-", "");
  const root = join(CACHE, name);
  if (!fs.existsSync(root)) {
    using download = tempDirectory(CACHE);
    execFileSync("apt-get", ["download", "-qq", name], { cwd: download.path, stdio: "pipe" });
    const [archive] = fs.readdirSync(download.path);
    sh("dpkg-deb", "--extract", download.at(archive), download.at("root"));
    sh("depmod", "--basedir", download.at("root"), version);
    // The other guest's test may have fetched it meanwhile.
    if (!fs.existsSync(root)) fs.renameSync(download.at("root"), root);
  }
  return { root, version, image: join(root, "boot", `vmlinuz-${version}`) };
}

/** The first program. It builds the root file system, and then runs the `init` of this boot. */
function firstProgram(kernel, modules, shared) {
  return `#!/bin/busybox sh
    /bin/busybox --install -s /bin
    for module in ${modules.map((path) => basename(path)).join(" ")}; do
      insmod /$module 2>/dev/null
    done
    mkdir -p /dev /host /disk /new
    mount -t devtmpfs dev /dev
    mount -t 9p -o ro,trans=virtio,msize=512000,cache=loose host /host
    mount -t ext4 /dev/vda /disk
    mkdir -p /disk/upper /disk/work /disk/scratch
    mount -t overlay -o lowerdir=/host,upperdir=/disk/upper,workdir=/disk/work root /new
    mkdir -p /new/scratch /new/usr/lib/modules
    chmod 1777 /disk/scratch
    mount --bind /disk/scratch /new/scratch
    mount --bind /host${kernel.root}/lib/modules /new/usr/lib/modules
    mount -t 9p -o trans=virtio,cache=none shared /new${shared}
    mount --move /dev /new/dev
    cp /bin/busybox /new/busybox
    ip link set lo up
    exec switch_root /new /bin/sh ${shared}/init`;
}

function makeInitrd(kernel, directory, shared) {
  const query = ["--dirname", kernel.root, "--set-version", kernel.version, "--show-depends"];
  const listed = sh("modprobe", ...query, "--all", ...BOOT_MODULES.split(" "));
  const modules = [...new Set(listed.match(/(?<=^insmod )\S+/gm))];
  for (const path of modules) directory.write(`initrd/${basename(path)}`, fs.readFileSync(path));
  fs.chmodSync(directory.write("initrd/bin/busybox", fs.readFileSync("/bin/busybox")), 0o755);
  fs.chmodSync(directory.write("initrd/init", firstProgram(kernel, modules, shared)), 0o755);
  const pack = "find . | cpio --quiet --create --format=newc > ../initrd.img";
  execFileSync("sh", ["-c", pack], { cwd: directory.at("initrd") });
  return directory.at("initrd.img");
}

/**
 * Makes a guest, whose disk lasts from one boot to the next. In it, `/scratch` is ext4, and
 * `shared` is the same directory as here, on 9p with no cache.
 */
export function createGuest() {
  const kernel = fetchKernel();
  const directory = tempDirectory(DISK);
  const shared = directory.at("shared");
  fs.mkdirSync(shared);
  const initrd = makeInitrd(kernel, directory, shared);
  const disk = directory.write("disk.img", "");
  fs.truncateSync(disk, 2 ** 34);
  sh("mkfs.ext4", "-q", disk);

  /** Runs a shell script as process 1, until the guest powers off. */
  function boot(script) {
    directory.write("shared/init", script);
    const { error } = spawnSync("nice", [
      // It is the longest job of a run, and so should not wait for a core.
      ...["--adjustment=-5", "qemu-system-x86_64"],
      // A second emulated processor takes 40% more CPU time, and is no faster.
      ...["-accel", "tcg", "-cpu", "max", "-smp", "1", "-m", "4G", "-nic", "none"],
      ...["-display", "none", "-monitor", "none", "-serial", "stdio", "-no-reboot"],
      ...["-kernel", kernel.image, "-initrd", initrd],
      ...["-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off"],
      ...["-drive", `file=${disk},format=raw,if=virtio,cache=unsafe`],
      ...["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"],
      ...["-virtfs", `local,path=${shared},mount_tag=shared,security_model=none`],
    ], { stdio: ["ignore", 1, 2], timeout: BOOT_TIMEOUT_MS, killSignal: "SIGKILL" });
    if (error) throw error;
  }
  return { shared, boot, [Symbol.dispose]: directory[Symbol.dispose] };
}
