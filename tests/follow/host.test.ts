// The preload is a guest: the program keeps its event loop, its descriptors, its timers and its memory.
import fs from "node:fs";
import process from "node:process";
import { assertEquals, assertMatch } from "@std/assert";
import { assertAtMost } from "../support/bounds.ts";
import { memoryLimit } from "../support/cgroup.ts";
import { coldFile, fincore, GiB, MiB, tempDirectory, warmFile } from "../support/files.ts";
import { faulty, smallDisk } from "../support/mounts.ts";
import { OWN_FUNCTIONS, REGISTER, resultOf } from "../support/preload.ts";
import { entryOf, output, RUN, started, traced, until, WITH_GC } from "../support/processes.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const SIZE = 24 * MiB;

test("the event loop goes on while a mount hangs", ["root", "cc", "pkg-config"], () => {
  using mount = faulty("hang");
  const [path, hang] = [`${mount.path}/tiny`, `${mount.backing}/hang`];
  fs.writeFileSync(path, "text");
  // The mount answers again after 20 s, which a loop that stood still would have to wait for.
  const ageMs = resultOf(
    `fs.writeFileSync("${hang}", "");
    const start = Date.now();
    const calls = [fs.promises.readFile("${path}"), globalThis.Deno?.open("${path}"), globalThis.Bun?.file("${path}")];
    for (let ticks = 0; ticks < 20; ticks++) await pause(20);
    fs.rmSync("${hang}");
    await Promise.all(calls);
    return Date.now() - start;`,
    "/",
  );
  assertAtMost(ageMs, 15_000, "the time in ms that the mount stayed hung");
});

const WRITES = {
  whole: "await own.write(path, data)",
  stream: "await pipeline([data], fs.createWriteStream(path))",
  ...{
    deno: {
      create: `using file = await Deno.create(path);
      for (let at = 0; at < data.length;) at += await file.write(data.subarray(at, at + MiB));`,
    },
    bun: {
      writer: `const writer = Bun.file(path).writer();
      for (let at = 0; at < data.length; at += MiB) await pause(0, writer.write(data.subarray(at, at + MiB)));
      await writer.end();`,
    },
  }[RUNTIME],
};

for (const [name, write] of Object.entries(WRITES)) {
  test(
    `among 300 descriptors, a file that is written by ${name} is not held afterwards`,
    ["root"],
    () => {
      using disk = smallDisk(128 * MiB);
      const status = resultOf(
        `${OWN_FUNCTIONS}
      const { spawnSync } = await import("node:child_process");
      for (let count = 0; count < 300; count++) fs.openSync("/dev/null");
      const [path, data] = ["${disk.path}/out", Buffer.alloc(70 * MiB, "x")];
      for (let count = 0; count < 5; count++) {
        if (count > 0) fs.unlinkSync(path);
        { ${write} }
      }
      // A worker may be dropping the last pages by name. The event loop is kept from releasing anything.
      const unmount = 'for i in 1 2 3 4 5 6 7 8 9; do umount "$0" && exit; sleep 0.2; done; exit 1';
      const { status } = spawnSync("sh", ["-c", unmount, "${disk.path}"]);
      spawnSync("mount", ["${disk.device}", "${disk.path}"]);
      return status;`,
        "/",
      );
      assertEquals(status, 0);
    },
  );
}

/** Makes files of holes, which are large and cost nothing. */
function sparseFiles(directory, count, size) {
  for (let index = 0; index < count; index++) {
    fs.truncateSync(directory.write(`${index}`, ""), size);
  }
}

test("with 1,024 descriptors, a program can open and read 900 large files", () => {
  using directory = tempDirectory();
  sparseFiles(directory, 900, 9 * MiB);
  const opened = resultOf(
    `const [files, buffer] = [[], Buffer.alloc(4096)];
    for (let index = 0; index < 900; index++) {
      const file = await (globalThis.Deno && index % 2 ? Deno : fs.promises).open(\`\${index}\`);
      await file.read(buffer);
      files.push(file);
      if (index === 850) await pause(2200);
    }
    for (const file of files) await file.close();
    return files.length;`,
    directory.path,
    { prefix: ["prlimit", "--nofile=1024"] },
  );
  assertEquals(opened, 900);
});

/** Gives how many more system calls that look at files a body makes with the preload than without it. */
function extraCalls(body, cwd) {
  const [without, patched] = [false, true].map((isPatched) =>
    traced(
      "statx,mincore,getdents64,getrusage",
      (prefix) => resultOf(`${OWN_FUNCTIONS} ${body}`, cwd, { prefix, isPatched }),
    ).length
  );
  return patched - without;
}

test("a short read costs few calls, whatever the size of the file and the number of descriptors", [
  "strace",
], () => {
  using directory = tempDirectory();
  sparseFiles(directory, 1, 100 * GiB);
  const calls = extraCalls(
    `for (let count = 0; count < 3000; count++) fs.openSync("/dev/null");
    for (let count = 0; count < 3; count++) await pause(300, await own.readAt("0", 50 * 2 ** 30));`,
    directory.path,
  );
  assertAtMost(calls, 600, "the number of extra calls");
});

on("bun")("asking for the sizes of many large files looks at only a few", [
  "strace",
  "a quiet machine",
], () => {
  using directory = tempDirectory();
  sparseFiles(directory, 2000, 9 * MiB);
  const body = `for (let index = 0; index < 2000; index++) Bun.file(\`\${index}\`).size;`;
  const opens = traced("openat", (prefix) => resultOf(body, directory.path, { prefix }))
    .filter((call) => call.includes("O_NOATIME"));
  const paths = new Set(opens.map((call) => call.match(/".*"/)[0]));
  assertAtMost(paths.size, 1000, "the number of files that were opened");
});

on("deno")(
  "in a cgroup of 64 MiB, eight copies at once finish",
  ["root", "a memory cgroup"],
  () => {
    using file = coldFile(32 * MiB);
    using group = memoryLimit(64 * MiB);
    const body = `await Promise.all(Array.from({ length: 8 }, async (_, index) => {
      await using from = await fs.promises.open("data.bin");
      await using to = await fs.promises.open("copy" + index, "w");
      const buffer = Buffer.alloc(MiB / 4);
      while ((await from.read(buffer)).bytesRead > 0) await to.write(buffer);
    }));
    return fs.statSync("copy7").size;`;
    // Compiling our TypeScript would take more than that.
    const register = `${process.env.TEST_BUNDLE}/src/follow/register.js`;
    const run = [...RUN, "--preload", process.env.TEST_BUNDLE ? register : REGISTER];
    assertEquals(
      resultOf(body, file.directory.path, { prefix: group.prefix, run, isPatched: false }),
      32 * MiB,
    );
  },
);

test("the stack of an error names the caller, if it does so without the preload", () => {
  using directory = tempDirectory();
  const [without, patched] = [false, true].map((isPatched) =>
    resultOf(
      `async function theCaller() {
        await fs.promises.readFile("missing");
      }
      try { await theCaller(); } catch (error) { return /theCaller/.test(error.stack); }`,
      directory.path,
      { isPatched },
    )
  );
  assertEquals(patched, without);
});

on("bun")("bun test ends under fake timers", () => {
  using file = coldFile(SIZE);
  file.directory.write(
    "fake.test.js",
    `import { expect, jest, test } from "bun:test";
    test("timers", async () => {
      jest.useFakeTimers();
      Bun.file("data.bin").size;
      expect(jest.getTimerCount()).toBe(0);
      jest.runAllTimers();
      await Bun.file("data.bin").bytes();
      // The names linger for a moment of real time, and for longer on a busy machine.
      const script = 'for i in $(seq 200); do [ $(fincore -bno RES data.bin) = 0 ] && exit; sleep 0.1; done';
      await Bun.spawn(["sh", "-c", script]).exited;
    });`,
  );
  output(["bun", "test", "--preload", REGISTER, "./fake.test.js"], {
    cwd: file.directory.path,
    timeout: 30_000,
  });
  assertEquals(fincore(file.path), 0);
});

on("deno")("deno test passes its sanitizers", () => {
  using directory = tempDirectory();
  directory.write(
    "writes.test.js",
    `for (let count = 0; count < 8; count++) {
      Deno.test({ name: "writes " + count, sanitizeOps: true, sanitizeResources: true }, async () => {
        await Promise.all(["a", "b"].map((name) => Deno.writeFile(name + count, new Uint8Array(${SIZE}))));
      });
    }`,
  );
  output(["deno", "test", "-A", "--no-check", "--preload", REGISTER, "writes.test.js"], {
    cwd: directory.path,
  });
  assertEquals(fincore(directory.at("b7")), 0);
});

on("bun")("bun --hot has one patch, which still works after the reloads", async () => {
  using file = coldFile(SIZE);
  const write = (count) =>
    file.directory.write(
      "main.js",
      `import "${REGISTER}";
      import fs from "node:fs";
      Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response() });
      let depth = 0;
      for (let wrapper = fs.readFileSync; wrapper = wrapper[Symbol.for("@pagecache/fadvise wrapped")];) depth++;
      if (${count} === 5) for await (const _ of Bun.file("data.bin").stream());
      console.log("load ${count} has " + depth);`,
    );
  await using running = await started(["bun", "--hot", "--no-clear-screen", write(0)], {
    cwd: file.directory.path,
  });
  for (let count = 1; count <= 5; count++) {
    write(count);
    await until(() => running.printed.stdout.includes(`load ${count} `));
  }
  assertMatch(running.printed.stdout, /load 5 has 1\n/);
  await until(() => fincore(file.path) === 0, 10_000);
});

on("node")("a heap snapshot can be built with the preload, which works once that is run", () => {
  using file = coldFile(SIZE);
  const cwd = file.directory.path;
  file.directory.write(
    "main.mjs",
    `import "${REGISTER}";
    import v8 from "node:v8";
    v8.startupSnapshot.setDeserializeMainFunction(() => process.getBuiltinModule("node:fs").readFileSync("data.bin"));`,
  );
  output([
    "esbuild",
    "main.mjs",
    "--bundle",
    "--platform=node",
    "--target=es2022",
    "--outfile=main.cjs",
  ], { cwd });
  output([...RUN, "--snapshot-blob", "heap", "--build-snapshot", "main.cjs"], { cwd });
  output([...RUN, "--snapshot-blob", "heap"], { cwd });
  assertEquals(fincore(file.path), 0);
});

/** Each is the flags of the runtime, and what the program does first. */
const ODD_HOSTS = {
  bun: {
    "no eval": [["--disallow-code-generation-from-strings"], ""],
    "a stub of Worker": [[], "globalThis.Worker = class {};"],
  },
  deno: { "a stub of Worker": [[], "globalThis.Worker = class {};"] },
  node: { "frozen flags": [["--freeze-flags-after-init"], ""] },
}[RUNTIME];

for (const [name, [flags, setUp]] of Object.entries(ODD_HOSTS)) {
  test(`with ${name}, a scan is dropped by a worker`, ["strace"], () => {
    using file = coldFile(SIZE);
    using directory = tempDirectory();
    const prefix = [
      "strace",
      "-f",
      "-qq",
      "--seccomp-bpf",
      "-e",
      "trace=fadvise64",
      "-o",
      directory.at("calls"),
    ];
    const body = `${setUp} await drain(fs.createReadStream("data.bin")); return process.pid;`;
    const pid = resultOf(body, file.directory.path, { prefix, run: [...RUN, ...flags] });
    const drops = fs.readFileSync(directory.at("calls"), "utf8").split("\n").filter((call) =>
      call.includes("DONTNEED")
    );
    assertEquals([
      drops.length > 0,
      drops.filter((call) => parseInt(call) === pid),
      fincore(file.path),
    ], [true, [], 0]);
  });
}

test("a spy on node:fs sees no call of ours, and patches that are restored leave nothing", () => {
  using file = warmFile(9 * MiB);
  const [calls, bytesPerPatch] = resultOf(
    `const lib = await import("${entryOf("mod.ts")}");
    let calls = 0;
    for (const name of ["stat", "statSync", "lstat"]) {
      const original = fs[name];
      fs[name] = (...args) => (calls++, original(...args));
    }
    async function heapAfter(patches) {
      for (let count = 0; count < patches; count++) {
        const patch = lib.patchFs();
        await codeOf(() => fs.promises.readFile("missing" + patches + count));
        patch.restore();
      }
      await pause(50);
      gc();
      return globalThis.Bun ? (await import("bun:jsc")).heapSize() : process.memoryUsage().heapUsed;
    }
    const before = await heapAfter(500);
    return [calls, (await heapAfter(1000) - before) / 1000];`,
    file.directory.path,
    { isPatched: false, run: WITH_GC },
  );
  assertEquals(calls, 0);
  assertAtMost(bytesPerPatch, 700, "the bytes that a patch leaks");
});
