// The recipe for a container, imitated with overlayfs, a chroot that has no shell, and another user.
import fs from "node:fs";
import process from "node:process";
import { assertEquals } from "@std/assert";
import { buildCommand } from "../support/command.ts";
import { recipesIn } from "../support/examples.ts";
import { contents, fincore, makeTreeCold, MiB, PAGE, sh, tempDirectory } from "../support/files.ts";
import { overlay } from "../support/mounts.ts";
import { started, untilCached } from "../support/processes.ts";
import { on } from "../support/test.ts";

/** It reads a file only while it is being recorded, so that nothing but the restore can load that later. */
const SERVER = `if (process.getuid() === 0) require("node:fs").readFileSync("/app/used");
  console.log(process.pid, process.getuid());
  setInterval(() => {}, 1000);`;

function install(root, program, name) {
  const libraries = sh("ldd", program).match(/\/\S+/g);
  sh("cp", "--parents", "-L", ...libraries, root);
  sh("install", "-D", program, `${root}/usr/local/bin/${name}`);
}

on("bun")(
  "the Dockerfile's lines record an app as root, and load it beside process 1 as another user",
  ["root"],
  async () => {
    const lines = recipesIn("dockerfile")[0].split("\n");
    const after = (word) => lines.find((line) => line.startsWith(word)).slice(word.length + 1);
    using built = tempDirectory();
    using image = overlay([], (root) => {
      install(root, buildCommand(built), "pagecache");
      // Bun stands in for Node, as it is one file.
      install(root, process.execPath, "node");
      install(root, "/usr/bin/chmod", "chmod");
      for (const name of ["app", "proc", "dev"]) fs.mkdirSync(`${root}/${name}`);
      fs.writeFileSync(`${root}/app/server.js`, SERVER);
      for (const name of ["used", "unused"]) {
        fs.writeFileSync(`${root}/app/${name}`, contents(0, MiB));
      }
    });
    const inContainer = (user, words) => [
      ...[
        "unshare",
        "--pid",
        "--fork",
        "--kill-child",
        `--mount-proc=${image.path}/proc`,
        "sh",
        "-c",
      ],
      ...[
        'mount --bind /dev "$1/dev" && exec chroot --userspec=$0:$0 "$@"',
        user,
        image.path,
        ...words,
      ],
    ];
    for (const step of after("RUN").replace("10s", "2s").split(" && ")) {
      sh(...inContainer("0", step.split(" ")));
    }
    makeTreeCold(`${image.path}/app`);

    const command = [...JSON.parse(after("ENTRYPOINT")), ...JSON.parse(after("CMD"))];
    await using container = await started(inContainer("65534", command));
    // A change of user has cleared the signal by which `unshare` would take its child along.
    const pid = Number(
      fs.readFileSync(`/proc/${container.pid}/task/${container.pid}/children`, "utf8"),
    );
    await untilCached(`${image.path}/app/used`, MiB / PAGE).finally(() =>
      process.kill(pid, "SIGKILL")
    );
    const unused = fincore(`${image.path}/app/unused`);
    assertEquals([container.printed.stdout, unused], ["1 65534\n", 0], container.printed.stderr);
  },
);
