// Under run, a program behaves as if it were run directly.
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { ROOT } from "../../scripts/setup.js";
import { PAGECACHE, pagecache, printed, quoted } from "../support/command.ts";
import { coldFile, fincore, MiB, sh, tempDirectory } from "../support/files.ts";
import { exec, output, pause, start, started, until } from "../support/processes.ts";
import { on, RUNTIME, test } from "../support/test.ts";

test("streams, arguments, the environment and the exit status pass through", () => {
  using directory = tempDirectory();
  const run = (program, options) =>
    pagecache(["run", "-q", ".", "--", ...program], { cwd: directory.path, ...options });
  const env = { ...process.env, MINE: "kept" };
  const script = 'cat; echo "$MINE" "$@"; echo error >&2; exit 42';
  const { status, stdout, stderr } = run(["sh", "-c", script, "sh", "$HOME; *", "--help", "--"], {
    input: "in ",
    env,
  });
  assertEquals([status, stdout, stderr], [42, "in kept $HOME; * --help --\n", "error\n"]);
  const inherited = `${
    quoted(PAGECACHE)
  } run -q ${directory.path} -- cat <(echo one) /dev/fd/3 3<<<two`;
  assertEquals(exec(["bash", "-c", inherited]).stdout, "one\ntwo\n");
  directory.write("plain", "");
  assertEquals([["no-such-program"], ["./plain"], ["./"]].map((words) => run(words).status), [
    127,
    126,
    126,
  ]);
  for (const name of ["TERM", "PIPE", "KILL"]) {
    assertEquals(run(["sh", "-c", `kill -${name} $$`]).signal, `SIG${name}`);
  }
  assertEquals(pagecache(["run", ".", "true"]).status, 2);
  assertMatch(run(["cat", "/proc/self/status"]).stdout, /SigBlk:\t0+\nSigIgn:\t0+\n/);
});

test("a signal reaches the program, and the clean-up still follows", async () => {
  using file = coldFile(4 * MiB);
  for (const signal of ["TERM", "HUP", "USR2"]) {
    const script =
      `trap 'cat ${file.path} >/dev/null; exit 7' ${signal}; echo ready; while :; do sleep 0.05; done`;
    await using run = start([...PAGECACHE, "run", file.path, "--", "sh", "-c", script]);
    const said = run.listen();
    await until(() => said.stdout);
    process.kill(run.child.pid, `SIG${signal}`);
    assertEquals([await run.exited, fincore(file.path)], [[7, null], 0]);
  }
});

// Node forgets that as it starts.
(RUNTIME === "node" ? () => {} : test)("a signal that is ignored stays so for the program", () => {
  using directory = tempDirectory();
  const line = `nohup ${quoted(PAGECACHE)} run ${directory.path} -- grep SigIgn /proc/self/status`;
  assertMatch(exec(["sh", "-c", line]).stdout, /0001\n/);
});

const stateOf = (pid) => fs.readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1][0];
const parentOf = (pid) =>
  Number(fs.readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ")[1]);

test("every signal that is meant for the program is passed on, once", async () => {
  using directory = tempDirectory();
  const names = [
    "WINCH",
    "URG",
    "CONT",
    "INT",
    "QUIT",
    "ALRM",
    "VTALRM",
    "PROF",
    "IO",
    "ABRT",
    "USR1",
    "TSTP",
  ];
  if (RUNTIME !== "bun") names.push("PWR");
  const traps = names.map((name) => `trap 'echo ${name}' ${name}`).join("; ");
  const script = `${traps}; echo ready; while :; do sleep 0.02; done`;
  const command = [...PAGECACHE, "run", "-q", directory.path, "--", "sh", "-c", script];
  await using run = await started(["setsid", ...command]);
  try {
    for (const name of names) {
      sh("kill", `-${name === "IO" ? "POLL" : name}`, `${run.pid}`);
      await until(() => run.printed.stdout.endsWith(`${name}\n`), 5000);
    }
  } finally {
    sh("kill", "-KILL", "--", `-${run.pid}`);
  }
  assertEquals(run.printed.stdout.trim().split("\n"), ["ready", ...names]);
});

/** An interactive shell on a terminal of its own. */
async function terminal(cwd) {
  const command = ["env", "HISTFILE=/dev/null", "script", "-qec", "bash --norc -i", "/dev/null"];
  const shell = await started(command, { cwd });
  async function type(keys, pattern) {
    const from = shell.printed.stdout.length;
    const match = () => pattern.exec(shell.printed.stdout.slice(from));
    shell.child.stdin.write(keys);
    await until(match, 15_000).catch(() =>
      assert(false, `no ${pattern} in: ${shell.printed.stdout}`)
    );
    return match();
  }
  return { ...shell, type };
}

test(
  "Ctrl-Z, fg and Ctrl-C work, also if the program leaves the process group",
  ["script"],
  async () => {
    using directory = tempDirectory();
    await using shell = await terminal(directory.path);
    for (const wrapper of ["env", "timeout 60"]) {
      const program = `${wrapper} sh -c 'echo pid=$$ parent=$PPID; exec sleep 60'`;
      const line = `${quoted(PAGECACHE)} run -q . -- ${program}\n`;
      const [, pid, parent] = await shell.type(line, /pid=(\d+) parent=(\d+)/);
      const run = wrapper === "env" ? parent : parentOf(parent);
      for (let round = 0; round < 2; round++) {
        await shell.type("\x1a", /Stopped/);
        await until(() => stateOf(pid) === "T" && stateOf(run) === "T", 5000);
        await shell.type("fg\n", /sleep 60/);
        await until(() => stateOf(pid) !== "T" && stateOf(run) !== "T", 5000);
      }
      shell.child.stdin.write("\x03");
      await until(() => !fs.existsSync(`/proc/${run}`) && !fs.existsSync(`/proc/${pid}`), 10_000);
    }
    shell.child.stdin.write("exit\n");
    await shell.exited;
  },
);

test("a script with no #! line is run by sh", () => {
  using directory = tempDirectory();
  fs.chmodSync(directory.write("job", 'echo "$0" "$@"; exit 9'), 0o755);
  const { status, stdout } = pagecache(["run", ".", "--", "./job", "a b"], { cwd: directory.path });
  assertEquals([status, stdout], [9, "./job a b\n"]);
});

test("as process 1 of a container, it reaps orphans", ["root"], () => {
  using directory = tempDirectory();
  const script = "(sleep 0.1 &); sleep 1.5; cat /proc/[0-9]*/stat; exit 5";
  const prefix = ["unshare", "--pid", "--fork", "--mount-proc"];
  const { status, stdout } = pagecache(["run", directory.path, "--", "sh", "-c", script], {
    prefix,
  });
  assertEquals([status, stdout.match(/\) Z /g)], [5, null]);
});

test("it ends with a program that leaves a daemon behind, which goes on", () => {
  using directory = tempDirectory();
  const script = "setsid sleep 30 > /dev/null 2>&1 & echo $!";
  const daemon = Number(printed(["run", directory.path, "--", "sh", "-c", script]));
  const state = stateOf(daemon);
  process.kill(daemon);
  assertMatch(state, /[RS]/);
});

on("bun").slow(
  "an executable with file capabilities passes the environment on",
  ["root", "setcap"],
  () => {
    using directory = tempDirectory();
    fs.chmodSync(directory.path, 0o755);
    const command = directory.at("pagecache");
    output(["node", `${ROOT}/scripts/build.js`, command]);
    sh("setcap", "cap_ipc_lock,cap_sys_nice+ep", command);
    const asNobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];
    const words = [...asNobody, "env", "MINE=kept", command, "run", ".", "--", "printenv", "MINE"];
    assertEquals(output(words, { cwd: directory.path }), "kept\n");
  },
);

test("the program inherits the pipes that it would without run, and no others", () => {
  using directory = tempDirectory();
  // Node holds /dev/null in reserve, which cannot be told from one that it inherited.
  const list = "find /proc/self/fd/ -lname 'pipe:*' -printf '%f\\n'";
  // Both ends of one pipe, as make passes on for its jobs.
  const line = `exec 7< <(:) 8> /dev/fd/7; ${list}; echo; ${
    quoted(PAGECACHE)
  } run -q ${directory.path} -- ${list}; :`;
  const [direct, wrapped] = output(["bash", "-c", line]).split("\n\n");
  assertEquals(wrapped, `${direct}\n`);
  assertMatch(wrapped, /7\n8\n/);
});

test("after a stop signal and an immediate SIGCONT, both processes run on", async () => {
  using directory = tempDirectory();
  // The kernel throws stop signals away in a group that has no parent outside it, so bash gives it one.
  const program = `${
    quoted(PAGECACHE)
  } run -q ${directory.path} -- sh -c 'echo $PPID $$; exec cat <&3'`;
  // It is a file, because Deno rewrites a shell's command line that has its own path in it.
  const script = directory.write("job.sh", `exec 3<&0; set -m; ${program} & set +m; wait`);
  await using shell = await started(["bash", script]);
  const pids = shell.printed.stdout.trim().split(" ").map(Number);
  try {
    for (const gapMs of [0, 0.05, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2]) {
      process.kill(pids[0], "SIGTSTP");
      for (const end = performance.now() + gapMs; performance.now() < end;);
      process.kill(pids[0], "SIGCONT");
      await pause(80);
      assert(pids.every((pid) => stateOf(pid) !== "T"), `stopped after a gap of ${gapMs} ms`);
    }
  } finally {
    // Either ends by itself once the other has.
    exec(["bash", "-c", `kill -KILL ${pids.join(" ")}`]);
  }
});
