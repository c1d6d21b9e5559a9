// The Debian package, under a real systemd in a guest that reboots: it is installed, used and removed.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import { recipesIn } from "../support/examples.ts";
import { createGuest } from "../support/guest.ts";
import { output } from "../support/processes.ts";
import { test } from "../support/test.ts";

/** Runs once the package's units have started, and ends the boot. */
const checkUnit = (shared, boot) =>
  `[Unit]
Wants=${boot === "second" ? "multi-user.target" : ""}
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=/bin/sh -c 'sh ${shared}/${boot}.sh > ${shared}/${boot}.out 2>&1'`;

/** The units are enabled by the recipes' own lines. */
const firstBoot = (shared) => `
  apt-get install --yes ${shared}/*.deb > ${shared}/install.log 2>&1 || cat ${shared}/install.log
  man pagecache | grep -c 'see and steer the Linux page cache'
  bash -c '. /usr/share/bash-completion/completions/pagecache && complete -p pagecache' | wc -l
  find /etc/systemd/system -name 'pagecache*' | wc -l
  (set -e; ${recipesIn("shell").join("").replaceAll("sudo ", "")}) > /dev/null 2>&1 || echo failed
  cached() { echo "$1 $(fincore -bno RES $2 | tr -d ' ')"; }
  dd if=/srv/index/terms iflag=nocache count=0 status=none
  cached locked /srv/index/terms
  lock=pagecache-lock@srv-index.service
  systemctl show --property StatusText $lock
  pagecache status --json --cgroup /sys/fs/cgroup$(systemctl show -P ControlGroup $lock) | grep total
  systemctl start pagecache-save@srv-db.service && tail -n 1 /var/lib/pagecache/srv-db.snapshot
  pagecache prefetch --quiet --offset 4M --length 6M /srv/db/table
  systemctl is-active pagecache-snapshot@srv-db.service pagecache-save@srv-db.timer
  stat --format=%a /var/lib/pagecache /var/lib/pagecache/srv-db.snapshot
  # This is the unit of Debian's package that runs the server.
  systemctl show -P After postgresql@15-main.service | grep -o pagecache-snapshot@srv-db.service`;

const secondBoot = (shared) => `
  pagecache snapshot /srv/db
  systemctl is-active pagecache-lock@srv-index.service
  apt-get remove --yes pagecache > ${shared}/remove.log 2>&1 || cat ${shared}/remove.log
  systemctl is-active pagecache-lock@srv-index.service
  ls /usr/bin/pagecache /lib/systemd/system/pagecache* /usr/share/man/man1/pagecache* 2> /dev/null
  tail -n 1 /var/lib/pagecache/srv-db.snapshot`;

/** The guest sees this machine's files, so its services are hidden, and the data is made afresh. */
const prepare = (shared) => `
  rm -rf /.dockerenv /etc/systemd/system /etc/fstab /etc/rc?.d
  mkdir -p /etc/systemd/system /srv /scratch/srv/db /scratch/srv/index
  echo '/scratch/srv /srv none bind' > /etc/fstab
  # This one would spend many minutes on emptying the guest's view of /tmp.
  ln -s /dev/null /etc/systemd/system/systemd-tmpfiles-setup.service
  cp ${shared}/units/* /etc/systemd/system
  # Under emulation, reading the lists of packages and indexing all manual pages take minutes too.
  rm -rf /var/lib/apt/lists/* /var/lib/man-db/auto-update
  # Containers forbid packages to start and stop services, and leave manual pages out.
  rm -f /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/*
  # Of the services that are enabled here, only those of the package are to start.
  rm -rf /lib/systemd/system/multi-user.target.wants
  head -c 32M /dev/zero > /scratch/srv/db/table
  head -c 16M /dev/zero > /scratch/srv/index/terms
  sync
  dd if=/scratch/srv/db/table iflag=nocache count=0 status=none`;

const startSystemd = (boot) =>
  `exec /lib/systemd/systemd --unit=${boot}.service --show-status=error --log-level=err`;

test("the package's units bring the hot set back after a reboot, and go with it", () => {
  using guest = createGuest();
  const { shared } = guest;
  const write = (name, text) => fs.writeFileSync(`${shared}/${name}`, text);
  const read = (name) => fs.readFileSync(`${shared}/${name}`, "utf8");
  output(["node", `${ROOT}/scripts/package.js`, "--output", shared]);
  fs.mkdirSync(`${shared}/units`);
  for (const [boot, script] of [["first", firstBoot], ["second", secondBoot]]) {
    write(`${boot}.sh`, script(shared));
    write(`units/${boot}.service`, checkUnit(shared, boot));
  }

  guest.boot(`${prepare(shared)}\n${startSystemd("first")}`);
  const lines = read("first.out").trim().split("\n");
  assertEquals(lines.slice(0, 3), ["1", "1", "0"], lines.join("\n"));
  const [locked, status, cgroup, ...rest] = lines.slice(3);
  assertEquals([locked, status], ["locked 16777216", "StatusText=Locked 16.0 MiB in 1 file"]);
  assertMatch(cgroup, /"processes":1,"unreadable":0,"charged":\d+/);
  assertEquals(rest, [
    "end 1 0",
    "active",
    "active",
    "700",
    "600",
    "pagecache-snapshot@srv-db.service",
  ]);

  guest.boot(startSystemd("second"));
  assertEquals(
    read("second.out"),
    'pagecache-snapshot 1\nfile 33554432 "/srv/db/table"\n4194304 6291456\nend 1 1\n' +
      "active\ninactive\nend 1 1\n",
  );
});
