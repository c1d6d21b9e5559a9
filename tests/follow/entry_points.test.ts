// Functions whose reads and writes cannot be seen: the runtimes' own, cp and openAsBlob.
import fs from "node:fs";
import { assert, assertEquals, assertMatch } from "@std/assert";
import { assertAtMost } from "../support/bounds.ts";
import {
  coldFile,
  contents,
  fincore,
  makeCold,
  MiB,
  PAGE,
  tempDirectory,
} from "../support/files.ts";
import { fuse } from "../support/mounts.ts";
import { ASK_FINCORE, REGISTER, resultOf, runProgram, withEnv } from "../support/preload.ts";
import {
  COUNT_DESCRIPTORS,
  entryOf,
  exec,
  giveAway,
  output,
  preloading,
  RUN,
  traced,
  UNPRIVILEGED,
} from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { on, RUNTIME, test } from "../support/test.ts";

const SIZE = 20 * MiB + 5;
/** Where the kernel reclaims a page just behind a reader, the part before that gap is too short to be a scan. */
const STRAY_MIB = 1;
const HOT = [4 * MiB, 6 * MiB];

/** Each reads the file `from`, and some write a copy of it to `to`. */
const USES = {
  ...{
    deno: {
      readFile: "await Deno.readFile(from)",
      readFileSync: "Deno.readFileSync(from)",
      readTextFile: "await Deno.readTextFile(from)",
      readable: "await new Response((await Deno.open(from)).readable).bytes()",
      readSync: "using file = Deno.openSync(from); while (file.readSync(new Uint8Array(MiB)));",
      copyFile: "await Deno.copyFile(from, to)",
      copyFileSync: "Deno.copyFileSync(from, to)",
      writeFile: "await Deno.writeFile(to, Deno.readFileSync(from))",
      writeStream: "await Deno.writeFile(to, (await Deno.open(from)).readable)",
      create: "await (await Deno.open(from)).readable.pipeTo((await Deno.create(to)).writable)",
      rename: `const file = Deno.openSync(to + ".tmp", { write: true, createNew: true });
        const bytes = Deno.readFileSync(from);
        for (let at = 0; at < bytes.length;) at += file.writeSync(bytes.subarray(at, at + MiB));
        file.close();
        Deno.renameSync(to + ".tmp", to)`,
      serve: `const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
        await using server = Deno.serve(options, async () => new Response((await Deno.open(from)).readable));
        await (await fetch("http://127.0.0.1:" + server.addr.port)).bytes()`,
    },
    bun: {
      bytes: "await Bun.file(from).bytes()",
      descriptor: "const fd = fs.openSync(from); await Bun.file(fd).bytes(); fs.closeSync(fd)",
      kept: "const file = Bun.file(from); await pause(400); await file.bytes()",
      named: `await (await import("bun")).file(from).text()`,
      stream: "for await (const _ of Bun.file(from).stream());",
      write: "await Bun.write(to, await Bun.file(from).bytes())",
      copy: "await Bun.write(Bun.file(to), Bun.file(from))",
      method: "await Bun.file(to).write(await Bun.file(from).bytes())",
      writer: `const writer = Bun.file(to).writer();
        for await (const chunk of Bun.file(from).stream()) await writer.write(chunk);
        await writer.end()`,
      serve:
        `using server = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response(Bun.file(from)) });
        await (await fetch(server.url)).bytes()`,
    },
  }[RUNTIME],
  ...fs.openAsBlobSync && { openAsBlobSync: "await fs.openAsBlobSync(from).bytes()" },
  cp: "await fs.promises.cp(from, to)",
  cpSync: "fs.cpSync(from, to)",
  openAsBlob: "await (await fs.openAsBlob(from)).arrayBuffer()",
};

test("each leaves only the hot pages while the program goes on, and holds no descriptor", () => {
  using directory = tempDirectory();
  const names = Object.keys(USES);
  const files = names.map((name) => {
    const file = coldFile(SIZE, directory.path);
    file.warm(...HOT);
    const copy = /\bto\b/.test(USES[name]) && file.directory.at("copy");
    // On loopback, the kernel holds on to the last pages of a sendfile, and nobody can drop those.
    const mostMiB = USES[name].includes("Bun.serve") ? 10 : 2;
    return { ...file, name, copy, mostMiB };
  });
  const steps = files.map(({ name, path, copy, mostMiB }) =>
    `{ const [from, to] = ["${path}", "${copy}"];
      { ${USES[name]} }
      left.${name} = [await untilCached(from, ${mostMiB}), ${
      copy ? "await untilCached(to, 0)" : 0
    }]; }`
  );
  const [left, descriptors] = resultOf(
    `${ASK_FINCORE} ${COUNT_DESCRIPTORS}
    const left = {};
    ${steps.join("\n")}
    for (let tries = 0; tries < 100 && descriptorsUnder("${directory.path}/") > 0; tries++) await pause(30);
    return [left, descriptorsUnder("${directory.path}/")];`,
    directory.path,
  );
  for (const file of files) {
    const [source, copy] = left[file.name];
    assertAtMost(
      source,
      file.mostMiB + STRAY_MIB,
      `the MiB that ${file.name} has left of its source`,
    );
    assertAtMost(copy, 0, `the MiB that ${file.name} has left of its copy`);
    assertPages(Math.min(source, 2) * MiB / PAGE, 2 * MiB / PAGE, file.name);
    if (file.copy) assert(contents(0, SIZE).equals(fs.readFileSync(file.copy)), file.name);
  }
  // Node keeps the file of a Blob open until that is collected.
  assert(descriptors <= (RUNTIME === "node" ? 2 : 0), `${descriptors} descriptors`);
});

const OWN = {
  deno: {
    read: (name) => `await Deno.readFile("${name}")`,
    readAt: `(async (at) => { await file.seek(at, 0); await file.read(new Uint8Array(4096)); })`,
    open: `using file = await Deno.open("data.bin");`,
  },
  bun: {
    read: (name) => `await Bun.file("${name}").bytes()`,
    readAt: `((at) => file.slice(at, at + 4096).bytes())`,
    open: `const file = Bun.file("data.bin");`,
  },
  node: {
    read: (name) => `await (await fs.openAsBlob("${name}")).bytes()`,
    readAt: `((at) => file.slice(at, at + 4096).bytes())`,
    open: `const file = await fs.openAsBlob("data.bin");`,
  },
}[RUNTIME];

test("a program that ends at once leaves no scan, and keeps small files and random reads", () => {
  using file = coldFile(SIZE);
  const [small, scanned] = [["small", 4 * MiB], ["scanned", SIZE]].map(([name, size]) => {
    makeCold(file.directory.write(name, contents(0, size)));
    return file.directory.at(name);
  });
  resultOf(
    `${OWN.open}
    for (let index = 0; index < 40; index++) await ${OWN.readAt}((1 + index * 1777 % 4000) * 4096);
    ${OWN.read("small")}; ${OWN.read("scanned")};
    console.log("null");
    process.exit();`,
    file.directory.path,
  );
  assertEquals(fincore(scanned), 0);
  assertPages(fincore(small), 4 * MiB / PAGE);
  assertAtLeast(fincore(file.path), 40);
});

on("bun")(
  "a small file's name is seldom looked up, and a large one in its place is watched",
  () => {
    using file = coldFile(SIZE);
    file.directory.write("small", "text");
    const body = `for (let count = 0; count < 1000; count++) Bun.file("small");
    fs.renameSync("data.bin", "small");
    await pause(150);
    await Bun.file("small").bytes();`;
    const calls = traced("openat2", (prefix) => resultOf(body, file.directory.path, { prefix }));
    const lookups = calls.filter((line) => line.includes('"small"')).length;
    assert(lookups > 0 && lookups < 100, `${lookups} lookups`);
    assertEquals(fincore(file.directory.at("small")), 0);
  },
);

on("deno")("a scan that never lets the event loop turn is dropped on the way", () => {
  using file = coldFile(160 * MiB);
  const cached = resultOf(
    `${ASK_FINCORE}
    using file = Deno.openSync("data.bin");
    const buffer = new Uint8Array(MiB);
    while (file.readSync(buffer)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3);
    return cachedMiB("data.bin");`,
    file.directory.path,
  );
  assert(cached <= 80, `${cached} MiB`);
});

on("deno")("under scoped permissions it never prompts, and fails no call", () => {
  using file = coldFile(SIZE);
  using other = tempDirectory();
  const run = [
    "deno",
    "run",
    "--no-prompt",
    "--allow-ffi",
    `--allow-read=${file.path}`,
    `--allow-write=${other.path}`,
  ];
  const body = `
    const bytes = await Deno.readFile("${file.path}");
    await Deno.writeFile("${other.at("new")}", bytes, { append: true });
    return [bytes.length, await codeOf(() => Deno.readFile("${other.at("new")}"))];`;
  assertEquals(resultOf(body, file.directory.path, { run }), [SIZE, "NotCapable"]);
  assertEquals([fincore(file.path), fincore(other.at("new"))], [0, 0]);
});

on("bun")(
  "a BunFile in a server's routes stays, and a response keeps Range and Content-Length",
  () => {
    using file = coldFile(SIZE);
    const seen = resultOf(
      `const routes = { "/video": Bun.file("data.bin") };
    using server = Bun.serve({ hostname: "127.0.0.1", port: 0, routes, fetch: () => new Response(Bun.file("data.bin")) });
    await pause(600);
    await (await fetch(server.url + "video")).bytes();
    const part = await fetch(server.url, { headers: { range: "bytes=5-9" } });
    await part.bytes();
    return [part.status, part.headers.get("content-length")];`,
      file.directory.path,
    );
    assertEquals(seen, [206, "5"]);
    assertPages(fincore(file.path), Math.ceil(SIZE / PAGE));
  },
);

on("bun").slow("patchFs works inside a single-file executable", () => {
  using file = coldFile(SIZE);
  const main = file.directory.write(
    "main.ts",
    `import { patchFs } from "${new URL(entryOf("mod.ts")).pathname}";
    patchFs();
    await Bun.write("copy", await Bun.file("data.bin").bytes());`,
  );
  const cwd = file.directory.path;
  output(["bun", "build", "--compile", "--minify", main, "--outfile", "app"], { cwd });
  output(["./app"], { cwd });
  assertEquals([fincore(file.path), fincore(file.directory.at("copy"))], [0, 0]);
});

test(
  "the settings steer the preload, and NODE_DEBUG says what it did and why",
  ["root", "bindfs"],
  () => {
    using directory = tempDirectory();
    using mount = fuse();
    const names = ["a.iso", "b.iso", "keep/c.iso", "d.bin", "node_modules/e.iso", "f.wasm", "g.ts"];
    for (const name of names) makeCold(directory.write(name, contents(0, 9 * MiB)));
    fs.writeFileSync(`${mount.path}/h.iso`, contents(0, 9 * MiB));
    const { stderr } = runProgram(
      `${ASK_FINCORE}
    for (const name of ${
        JSON.stringify([...names, "b.iso", `${mount.path}/h.iso`])
      }) fs.readFileSync(name);
    // What one patch excludes, no other follows.
    (await import("${entryOf("mod.ts")}")).patchFs();
    execFileSync("dd", ["if=keep/c.iso", "iflag=nocache", "count=0", "status=none"]);
    await fs.createReadStream("keep/c.iso").toArray();`,
      directory.path,
      withEnv({
        PAGECACHE_INCLUDE: "*.iso:*.wasm:*.ts",
        PAGECACHE_EXCLUDE: "keep",
        NODE_DEBUG: "pagecache",
      }),
    );
    assertPages(
      names.map((name) => fincore(directory.at(name))),
      [0, 9, 9, 9, 9, 9, 0].map((mebibytes) => mebibytes * MiB / PAGE),
    );
    for (
      const line of [
        'a.iso": dropped 9.0 MiB of a scan',
        'b.iso": dropped 0.0 MiB of a scan, and kept 9.0 MiB that are used again',
        'c.iso": left alone, as it is excluded',
        'd.bin": left alone, as it is not included',
        'f.wasm": left alone, as it is program code',
        'h.iso": left alone, as it is on FUSE',
      ]
    ) assert(stderr.includes(line), `${line} is not in:\n${stderr}`);
  },
);

test("a bad glob stops the program before it starts", () => {
  using directory = tempDirectory();
  const main = directory.write("main.mjs", `console.log("ran");`);
  for (
    const [name, glob] of [["PAGECACHE_INCLUDE", "*.iso:@(a|b)"], ["PAGECACHE_EXCLUDE", "./data"]]
  ) {
    const { status, stdout, stderr } = exec(
      [...RUN, ...preloading(REGISTER), main],
      withEnv({ [name]: glob }),
    );
    assertEquals([status, stdout], [1, ""]);
    assertMatch(
      stderr,
      new RegExp(`${name} must be globs separated by colons. Cannot use the glob`),
    );
  }
});

test(
  "where the cache is hidden, the preload says once that it leaves such files alone",
  ["root"],
  () => {
    using file = coldFile(SIZE);
    file.warm(...HOT);
    giveAway(file.path);
    for (
      const read of [
        'fs.readFileSync("data.bin")',
        'await fs.createReadStream("data.bin").toArray()',
      ]
    ) {
      const { stderr } = runProgram(`${read}; ${read};`, file.directory.path, {
        prefix: UNPRIVILEGED,
      });
      assertMatch(stderr, /^pagecache: .*data.bin.*hides.*owner, or with CAP_FOWNER\n$/);
      assertPages(fincore(file.path), Math.ceil(SIZE / PAGE));
    }
  },
);
