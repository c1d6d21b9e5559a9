// The same seeded cases run on node:fs and on our functions, and must come out the same.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { Readable } from "node:stream";
import { pathToFileURL } from "node:url";
import { assert, assertEquals } from "@std/assert";
import { patchFs } from "../../mod.ts";
import { ROOT } from "../../scripts/setup.js";
import * as sync from "../../src/fs/mod.ts";
import * as promises from "../../src/fs/promises.ts";
import { contents, handlesOf, KiB, MiB, sh, tempDirectory } from "../support/files.ts";
import { pause, start, until } from "../support/processes.ts";
import { seeded } from "../support/random.ts";
import { RUNTIME, test } from "../support/test.ts";

const OURS = { ...sync, ...promises };
/** The runtime's own functions, under a patch that follows every file. */
const PATCHED = { isPatched: true };
for (const name of Object.keys(OURS)) {
  PATCHED[name] = (...args) => (name in sync ? fs : fs.promises)[name](...args);
}
const THEIRS = { ...fs, readFile: fs.promises.readFile, writeFile: fs.promises.writeFile };

const digest = (data) =>
  `${data.constructor.name} ${data.length} ${createHash("md5").update(data).digest("hex")}`;

/** Node is the specification. Deno and Bun stray from it in these details, and we do not follow them. */
function describe(error, directory) {
  const path = error.path && `${error.path}`.replace(directory, "");
  if (RUNTIME !== "node") {
    return { code: error.code, path: error.code === "ENOENT" && (path || "") };
  }
  const { name, code, errno, syscall } = error;
  return { name, code, errno, syscall, path, message: error.message.replaceAll(directory, "") };
}

/** Picks one of the usual values, or now and then a bad one. */
function mostly(random, usual, bad) {
  if (random.below(15) > 0) return random.pick(usual);
  random.hasPickedBad = true;
  return random.pick(bad);
}

const COMPARED_OPTIONS = new Set(["fd"]);

/** Picks a value for some of the options. Each has its usual values, and its bad ones. */
function pickOptions(random, choices) {
  const options = {};
  for (const name in choices) COMPARED_OPTIONS.add(name);
  for (const [name, [usual, bad = usual]] of Object.entries(choices)) {
    if (random.below(3) === 0) options[name] = mostly(random, usual, bad);
  }
  return mostly(random, [options, options, options, undefined, "latin1"], [null, 7, "bad"]);
}

/** Makes a file, and picks a way to name it, or some other name. */
function pickPath(random, directory, others) {
  const path = directory.write("file", contents(0, random.pick([0, 1, 5000, 64 * KiB, 700_001])));
  const usual = [
    path,
    path,
    Buffer.from(path),
    pathToFileURL(path),
    directory.at("new"),
    ...others,
  ];
  const failing = [directory.path, directory.at("no/file"), `${path}/x`, "", "a\0b", undefined];
  // Deno's writeFileSync would make a name of this, in the working directory.
  if (RUNTIME !== "deno") failing.push({});
  return random.pick(random.below(6) === 0 ? failing : usual);
}

/** Opens that file somewhere in its middle. `end` tells where it is afterwards, and closes it. */
async function openFile(random, directory, kinds) {
  const flags = random.pick(["r+", "r+", "a+", "r", "a"]);
  const isHandle = random.pick(kinds) === "handle";
  const handle = isHandle && await fs.promises.open(directory.at("file"), flags);
  const fd = handle ? handle.fd : fs.openSync(directory.at("file"), flags);
  if (flags !== "a") fs.readSync(fd, Buffer.alloc(random.below(9) + 1));
  async function end(isPositionKnown = true) {
    if (handlesOf(directory.at("file")) === 0) return "closed";
    const position = fs.readFileSync(`/proc/self/fdinfo/${fd}`, "utf8").split("\n")[0];
    await (handle ? handle.close() : fs.closeSync(fd));
    return isPositionKnown ? position : "open";
  }
  return { file: handle || fd, end };
}

function filesIn({ path, at }) {
  return fs.readdirSync(path).sort().map((
    name,
  ) => [name, fs.statSync(at(name)).mode, digest(fs.readFileSync(at(name)))]);
}

/** Runs each case on both sides. A case adds what it sees to a list. */
async function assertSame(apis, play) {
  for (let seed = 0; seed < 100; seed++) {
    const outcomes = [];
    for (const api of apis) {
      using directory = tempDirectory();
      using _patch = api.isPatched ? patchFs({ minSize: 0 }) : null;
      const seen = [];
      await play(api, seeded(seed), directory, seen).catch((error) =>
        seen.push(describe(error, directory.path))
      );
      // Bun's own functions may close their file a moment after they have resolved.
      if (api !== OURS) await until(() => handlesOf(directory.path) === 0, 1000).catch(() => {});
      outcomes.push({ seed, seen, files: filesIn(directory), open: handlesOf(directory.path) });
    }
    assertEquals(outcomes[1], outcomes[0]);
  }
}

/** The patch changes less than the stand-ins do, and so can wait for the whole run. */
function compare(name, play) {
  test(name, () => assertSame([THEIRS, OURS], play));
  test.slow(`${name} under the patch`, () => assertSame([THEIRS, PATCHED], play));
}

const FIELDS = [
  "start",
  "end",
  "pos",
  "flags",
  "mode",
  "autoClose",
  "bytesRead",
  "destroyed",
  "closed",
];
/** `end` is a method of a stream that writes. */
const fieldsOf = (stream) =>
  FIELDS.map((name) => typeof stream[name] === "function" ? name : stream[name]);

/** Notes a stream's events, and resolves once no more can come. */
async function watch(stream, options, lastEvent, directory, seen) {
  const note = (name, ...details) =>
    seen.push([name, stream.pending, fieldsOf(stream), stream.errored?.code, ...details]);
  for (const name of ["ready", "end", "finish", "close"]) stream.on(name, () => note(name));
  stream.on("open", (fd) => note("open", fs.fstatSync(fd).isFile()));
  stream.on("error", (error) => note("error", describe(error, directory.path)));
  let isOver = false;
  for (const name of [lastEvent, "error"]) stream.on(name, () => isOver = true);
  note("made", `${stream.path}`.replace(directory.path, ""), stream.constructor.name);
  const staysOpen = () => isOver && options?.autoClose === false && !stream.destroyed;
  await until(() => stream.closed || staysOpen(), 20_000);
  await pause(1);
  if (!stream.closed && options?.fd === undefined && stream.fd !== null) fs.closeSync(stream.fd);
  if (stream.closed || typeof options?.fd !== "object") return;
  // Node cannot close a FileHandle for as long as a stream has it.
  stream.destroy();
  await until(() => stream.closed, 20_000);
}

const ENCODINGS = [["utf8", "hex", "latin1", "utf16le", null], ["bad"]];
const STREAM_OPTIONS = {
  autoClose: [[true, false]],
  emitClose: [[true, false]],
  highWaterMark: [[1000, 16 * KiB, 100_000, 2 * MiB], [-1, "1"]],
  mode: [[0o600, 0o755, "640"], ["x"]],
  encoding: ENCODINGS,
};

/** Some runtimes change the mode of a file that exists, so the machine's own files get none. */
const modesFor = (path) => /^\/(dev|proc)\//.test(`${path}`) ? [[undefined]] : STREAM_OPTIONS.mode;

async function withOpenFile(random, directory, options, seen, play) {
  if (random.below(3) > 0 || Object(options) !== options) return await play();
  // Once a stream has refused its options, Node can never close the FileHandle that it was given.
  const isRefused = random.hasPickedBad || options.fs || options.start > options.end;
  const { file, end } = await openFile(
    random,
    directory,
    isRefused ? ["number"] : ["number", "handle"],
  );
  options.fd = file;
  let isPositionKnown = false;
  try {
    isPositionKnown = await play();
  } finally {
    seen.push(await end(isPositionKnown));
  }
}

compare("createReadStream", async (api, random, directory, seen) => {
  const path = pickPath(random, directory, ["/proc/version", "/dev/null"]);
  const stopper = new AbortController();
  const options = pickOptions(random, {
    ...STREAM_OPTIONS,
    mode: modesFor(path),
    start: [[0, 1, 4096, 300_000, 2 ** 40], [-1, 1.5, "1", null]],
    end: [[0, 9, 4096, 600_000, Infinity], [-1, NaN, "1"]],
    flags: [["r", "r+", "a+", "w+", "a", fs.constants.O_RDONLY], ["q"]],
    signal: [[stopper.signal]],
    fs: [[undefined, undefined, { open: fs.open, read: fs.read, close: fs.close }]],
  });
  const stop = random.pick([
    undefined,
    undefined,
    undefined,
    "destroy",
    "error",
    "close",
    "abort",
  ]);
  await withOpenFile(random, directory, options, seen, async () => {
    const stream = api.createReadStream(path, options);
    stream.on("data", (chunk) => {
      seen.push([digest(chunk), stream.bytesRead]);
      if (stop === "destroy" || stop === "error") {
        stream.destroy(stop === "error" ? new Error("stop") : undefined);
      }
      if (stop === "close") stream.close();
      if (stop === "abort") stopper.abort();
    });
    await watch(stream, options, "end", directory, seen);
    return true;
  });
});

function pickData(random) {
  const bytes = contents(7, 7 + random.pick([0, 2, 3000, 100_000, MiB + 2]));
  return random.pick([bytes, new Uint8Array(bytes), "text é 😀", "", "c0ffee"]);
}

compare("createWriteStream", async (api, random, directory, seen) => {
  const path = pickPath(random, directory, ["/dev/full", "/dev/null"]);
  const options = pickOptions(random, {
    ...STREAM_OPTIONS,
    mode: modesFor(path),
    start: [[0, 3, 4096, 900_000], [-1, 1.5, "1"]],
    flags: [["w", "r+", "r+", "a", "wx", "w+", "r"], ["q"]],
    signal: [[new AbortController().signal], [1]],
    fs: [[undefined, undefined, {
      open: fs.open,
      write: fs.write,
      fsync: fs.fsync,
      close: fs.close,
    }]],
    flush: [[true, false], [1]],
  });
  const chunks = Array.from({ length: random.below(5) }, () => pickData(random));
  const [waits, ending] = [
    random.below(2) === 0,
    random.pick(["end", "end", "close", "destroy"]),
  ];
  await withOpenFile(random, directory, options, seen, async () => {
    const stream = api.createWriteStream(path, options);
    const watching = watch(stream, options, "finish", directory, seen);
    for (const chunk of chunks) {
      const written = new Promise((resolve) => seen.push(stream.write(chunk, resolve)));
      if (!waits) continue;
      const hasFailed = await Promise.race([written, watching.then(() => true)]);
      if (hasFailed) return await watching;
      seen.push([stream.bytesWritten, filesIn(directory)]);
    }
    stream[ending]();
    await watching;
    seen.push(stream.bytesWritten);
    return true;
  });
});

for (const [name, kind] of [["readFileSync", "number"], ["readFile", "handle"]]) {
  compare(name, async (api, random, directory, seen) => {
    const path = pickPath(random, directory, [
      "/proc/version",
      "/dev/null",
      "/sys/devices/system/cpu/online",
    ]);
    const options = pickOptions(random, {
      encoding: ENCODINGS,
      flag: [["r", "r+", "a+", "w+", "rs", "wx+"], ["q"]],
      buffer: [[undefined, undefined, (size) => (seen.push(size), Buffer.alloc(size || MiB))]],
      signal: [
        [new AbortController().signal],
        RUNTIME === "node" ? [AbortSignal.abort(), 1] : undefined,
      ],
    });
    const open = random.below(4) === 0 && await openFile(random, directory, [kind]);
    try {
      seen.push(digest(await api[name](open ? open.file : path, options)));
    } finally {
      if (open) seen.push(await open.end());
    }
  });
}

for (const [name, kind] of [["writeFileSync", "number"], ["writeFile", "handle"]]) {
  compare(name, async (api, random, directory, seen) => {
    const path = pickPath(random, directory, ["/dev/full", "/dev/null"]);
    const options = pickOptions(random, {
      encoding: ENCODINGS,
      flag: [["w", "a", "r+", "wx", "ax", "as", "r"], ["q"]],
      // Deno's writeFileSync also changes the mode of a file that exists.
      mode: RUNTIME === "deno" && name === "writeFileSync" ? [[undefined]] : modesFor(path),
      flush: [[path !== "/dev/null" && path !== "/dev/full", false], [1]],
      signal: [[new AbortController().signal]],
    });
    const [one, two] = [pickData(random), pickData(random)];
    const views = [new Uint16Array([1, 2, 3]).subarray(1), new DataView(new ArrayBuffer(9), 2)];
    const lists = kind === "handle" ? [[one, two], new Set([one]), Readable.from([one, two])] : [];
    const data = mostly(random, [one, one, ...views, ...lists], [undefined, 7, {}]);
    const open = random.below(4) === 0 && await openFile(random, directory, [kind]);
    try {
      seen.push(await api[name](open ? open.file : path, data, options));
    } finally {
      if (open) seen.push(await open.end());
    }
  });
}

test("those cases have every option that Node's types give these functions", () => {
  const types = fs.readFileSync(`${ROOT}/node_modules/@types/node/fs.d.ts`, "utf8");
  const blocks = types.match(
    /^ {4}(interface (ReadFile|(Read|Write)?Stream)Options|type WriteFileOptions)[^]*?^ {4}(\}|\/\*\*)/gm,
  );
  const names = new Set(blocks.join("").match(/(?<=^ +)\w+(?=\??:)/gm));
  assert(names.has("highWaterMark") && names.has("flag") && names.has("buffer"), [...names].join());
  assertEquals([...names].filter((name) => !COMPARED_OPTIONS.has(name)), []);
});

test("each function waits for the other end of a FIFO", async () => {
  using directory = tempDirectory();
  const [fifo, bytes] = [directory.at("fifo"), contents(0, 300_000)];
  sh("mkfifo", fifo);
  directory.write("from", bytes);
  const later = (line) => start(["sh", "-c", `sleep 0.05; ${line}`], { cwd: directory.path });
  const readers = [
    OURS.readFileSync,
    OURS.readFile,
    async (path) => Buffer.concat(await OURS.createReadStream(path).toArray()),
  ];
  for (const read of readers) {
    await using _writer = later("exec cat from > fifo");
    assertEquals(digest(await read(fifo)), digest(bytes));
  }
  for (
    const write of [
      OURS.writeFileSync,
      OURS.writeFile,
      (path, data) => OURS.createWriteStream(path).end(data),
    ]
  ) {
    await using reader = later("exec cat fifo > to");
    await write(fifo, bytes);
    await reader.exited;
    sh("cmp", directory.at("from"), directory.at("to"));
  }
});
