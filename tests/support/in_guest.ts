// `in_guest.ts COMMAND...` runs a command as root in a guest, with cgroup v2 and its files on ext4.
// The file that TEST_REPORT names is brought back.
import fs from "node:fs";
import process from "node:process";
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
const settings = ["TMPDIR=/scratch", "PAGECACHE_SCRATCH=/scratch", `GUEST_SHARED=${guest.shared}`];
guest.boot(`
  export ${quoted([...passedOn, ...settings])}
  mount -t proc proc /proc
  mount -t sysfs sys /sys
  mount -t tmpfs run /run
  mount -t cgroup2 cgroup /sys/fs/cgroup
  echo +memory > /sys/fs/cgroup/cgroup.subtree_control
  mkdir /dev/pts /dev/shm
  mount -t devpts pts /dev/pts
  ln -s /proc/self/fd /dev/fd
  ln -s fd/0 /dev/stdin && ln -s fd/1 /dev/stdout && ln -s fd/2 /dev/stderr
  echo "The guest runs Linux $(uname -r)"
  cd ${quoted([process.cwd()])}
  { ${quoted(process.argv.slice(2))}; echo $? > "$GUEST_SHARED/status"; } < /dev/null 2>&1 | cat
  [ -z "$TEST_REPORT" ] || cp "$TEST_REPORT" "$GUEST_SHARED/report"
  /busybox poweroff -f`);

if (fs.existsSync(`${guest.shared}/report`)) fs.copyFileSync(`${guest.shared}/report`, report);
process.exitCode = Number(fs.readFileSync(`${guest.shared}/status`, "utf8"));
