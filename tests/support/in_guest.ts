// `in_guest.ts COMMAND...` runs a command as root in a guest, as a job in a container of GitHub's would:
// on cgroup v2, in a cgroup namespace, with /tmp on overlayfs and a checkout that is another user's.
// .ci/prepare-container then puts the tests' files on ext4. The file that TEST_REPORT names is brought back.
import fs from "node:fs";
import process from "node:process";
import { inGroup } from "./cgroup.ts";
import { quoted } from "./command.ts";
import { createGuest } from "./guest.ts";
import { compiled } from "./processes.ts";

// The compiler would be slow under emulation.
for (const name of ["fail_call", "hold_lease", "hold_mapping"]) compiled(name);

const passedOn = Object.entries(process.env)
  .filter(([name]) => /^(PATH|HOME|CI|TEST_\w+)$/.test(name))
  .map(([name, value]) => `${name}=${value}`);
const report = process.env.TEST_REPORT;

using guest = createGuest();
const job = `
  umount /sys/fs/cgroup && mount -t cgroup2 cgroup /sys/fs/cgroup &&
  chown 1001 . .git &&
  settings=$(bash .ci/prepare-container /scratch) && export $settings &&
  git rev-parse --git-dir > /dev/null &&
  exec ${quoted(process.argv.slice(2))}`;
const inContainer = [...inGroup("/sys/fs/cgroup/container"), "unshare", "--cgroup", "--mount"];
guest.boot(`
  export ${quoted([...passedOn, `GUEST_SHARED=${guest.shared}`])}
  mount -t proc proc /proc
  mount -t sysfs sys /sys
  mount -t tmpfs run /run
  mount -t cgroup2 cgroup /sys/fs/cgroup
  echo +memory > /sys/fs/cgroup/cgroup.subtree_control
  mkdir /dev/pts /dev/shm /sys/fs/cgroup/container
  mount -t devpts pts /dev/pts
  ln -s /proc/self/fd /dev/fd
  ln -s fd/0 /dev/stdin && ln -s fd/1 /dev/stdout && ln -s fd/2 /dev/stderr
  echo "The guest runs Linux $(uname -r)"
  cd ${quoted([process.cwd()])}
  { ${
  quoted([...inContainer, "sh", "-c", job])
}; echo $? > "$GUEST_SHARED/status"; } < /dev/null 2>&1 | cat
  [ -z "$TEST_REPORT" ] || cp "$TEST_REPORT" "$GUEST_SHARED/report"
  /busybox poweroff -f`);

if (fs.existsSync(`${guest.shared}/report`)) fs.copyFileSync(`${guest.shared}/report`, report);
process.exitCode = Number(fs.readFileSync(`${guest.shared}/status`, "utf8"));
