// The units of docs/recipes.md, as they are written, under a real systemd in a guest that reboots.
import fs from "node:fs";
import { assertEquals, assertMatch } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import { recipesIn } from "../support/examples.ts";
import { createGuest } from "../support/guest.ts";
import { output } from "../support/processes.ts";
import { test } from "../support/test.ts";

/** Runs once the recipes' units have started, and ends the boot. */
const checkUnit = (shared, boot) =>
  `[Unit]
Wants=pagecache-snapshot.service pagecache-lock.service pagecache-save.timer
After=pagecache-snapshot.service pagecache-lock.service
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=/bin/sh -c 'sh ${shared}/${boot}.sh > ${shared}/${boot}.out 2>&1'`;

const FIRST_BOOT = `
  cached() { echo "$1 $(fincore -bno RES $2 | tr -d ' ')"; }
  dd if=/srv/index/terms iflag=nocache count=0 status=none
  cached locked /srv/index/terms
  systemctl show --property StatusText pagecache-lock.service
  pagecache status --json --cgroup /sys/fs/cgroup/system.slice/pagecache-lock.service | grep total
  systemctl start pagecache-save.service && tail -n 1 /var/lib/pagecache/db.snapshot
  pagecache prefetch --quiet --offset 4M --length 6M /srv/db/table
  systemctl is-active pagecache-snapshot.service pagecache-save.timer`;

const SECOND_BOOT = "pagecache snapshot /srv/db";

/** The guest sees this machine's files, so its services are hidden, and the data is made afresh. */
const prepare = (shared) => `
  rm -rf /.dockerenv /etc/systemd/system /etc/fstab /etc/rc?.d
  mkdir -p /etc/systemd/system /srv /scratch/srv/db /scratch/srv/index
  echo '/scratch/srv /srv none bind' > /etc/fstab
  # This one would spend many minutes on emptying the guest's view of /tmp.
  ln -s /dev/null /etc/systemd/system/systemd-tmpfiles-setup.service
  cp ${shared}/units/* /etc/systemd/system
  cp ${shared}/pagecache /usr/local/bin
  head -c 32M /dev/zero > /scratch/srv/db/table
  head -c 16M /dev/zero > /scratch/srv/index/terms
  sync
  dd if=/scratch/srv/db/table iflag=nocache count=0 status=none`;

const startSystemd = (boot) =>
  `exec /lib/systemd/systemd --unit=${boot}.service --show-status=error --log-level=err`;

test("the recipes' units run, and the hot set comes back after a reboot", () => {
  using guest = createGuest();
  const { shared } = guest;
  const write = (name, text) => fs.writeFileSync(`${shared}/${name}`, text);
  const read = (name) => fs.readFileSync(`${shared}/${name}`, "utf8");
  output(["node", `${ROOT}/scripts/build.js`, `${shared}/pagecache`]);
  fs.mkdirSync(`${shared}/units`);
  for (const unit of recipesIn("ini")) {
    write(`units/${unit.match(/[\w-]+\.(service|timer)/)[0]}`, unit);
  }
  for (const [boot, script] of [["first", FIRST_BOOT], ["second", SECOND_BOOT]]) {
    write(`${boot}.sh`, script);
    write(`units/${boot}.service`, checkUnit(shared, boot));
  }

  guest.boot(`${prepare(shared)}\n${startSystemd("first")}`);
  const [locked, status, cgroup, ...rest] = read("first.out").trim().split("\n");
  assertEquals([locked, status], ["locked 16777216", "StatusText=Locked 16.0 MiB in 1 file"]);
  assertMatch(cgroup, /"processes":1,"unreadable":0,"charged":\d+/);
  assertEquals(rest, ["end 1 0", "active", "active"]);

  guest.boot(startSystemd("second"));
  assertEquals(
    read("second.out"),
    'pagecache-snapshot 1\nfile 33554432 "/srv/db/table"\n4194304 6291456\nend 1 1\n',
  );
});
