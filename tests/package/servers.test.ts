// The recipe's static server with the preload, and uploads as it describes them.
import fs from "node:fs";
import net from "node:net";
import { fileURLToPath } from "node:url";
import { assertEquals } from "@std/assert";
import { exampleWith, installPackages } from "../support/examples.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  handlesOf,
  isWritingIn,
  makeCold,
  MiB,
  PAGE,
} from "../support/files.ts";
import {
  entryOf,
  outputAsync,
  pause,
  preloading,
  RUN,
  start,
  until,
} from "../support/processes.ts";
import { assertAtLeast, assertPages } from "../support/reclaim.ts";
import { on, test } from "../support/test.ts";

const UPLOADS = `import http from "node:http";
  import { pipeline } from "node:stream/promises";
  import { createWriteStream } from "${entryOf("src/fs/mod.ts")}";
  const server = http.createServer((request, response) =>
    pipeline(request, createWriteStream("upload", { atomic: true, flush: true }))
      .then(() => response.writeHead(204).end(), () => response.destroy())
  ).listen(0, "127.0.0.1", () => console.log(\`http://127.0.0.1:\${server.address().port}/\`));`;

async function serving({ directory }, code = exampleWith("// server.ts"), keep = "reused") {
  installPackages(directory);
  const preload = preloading(fileURLToPath(entryOf("src/follow/register.ts")));
  const server = start([
    "env",
    `PAGECACHE_KEEP=${keep}`,
    ...RUN,
    ...preload,
    directory.write("main.ts", code),
  ], {
    cwd: directory.path,
  });
  const printed = server.listen();
  const url = () => `${printed.stdout}${printed.stderr}`.match(/http:\/\/127\.0\.0\.1:\d+\//)?.[0];
  await until(url);
  return { ...server, url: url() };
}

test("the server's small files warm up, and its downloads and their ranges leave nothing", async () => {
  const size = 12 * MiB + 1;
  using file = coldFile(size);
  const small = file.directory.write("small.bin", contents(0, MiB));
  const other = file.directory.write("other.bin", contents(0, size));
  [small, other].forEach(makeCold);
  await using server = await serving(file);
  async function ask(name, headers) {
    const response = await fetch(server.url + name, { headers });
    return [response.status, await response.bytes()];
  }
  const part = (start, end) => new Uint8Array(contents(start, end));
  assertEquals(await ask("small.bin"), [200, part(0, MiB)]);
  assertEquals(await ask("data.bin"), [200, part(0, size)]);
  assertEquals(await ask("other.bin", { range: `bytes=${MiB + 7}-` }), [206, part(MiB + 7, size)]);
  assertEquals((await ask("data.bin", { range: `bytes=${size}-` }))[0], 416);
  assertEquals((await ask("missing"))[0], 404);
  await until(() =>
    handlesOf(file.path, server.child.pid) + handlesOf(other, server.child.pid) === 0
  );
  assertEquals([fincore(file.path), fincore(other)], [0, 0]);
  assertPages(fincore(small), MiB / PAGE);
});

for (const runtime of ["deno", "bun"]) {
  on(runtime)(
    "the runtime's own server drops a download, and keeps it once it is asked for again",
    async () => {
      using file = coldFile(32 * MiB);
      await using server = await serving(file, exampleWith(`// ${runtime}_server.ts`));
      const download = async () =>
        assertEquals((await (await fetch(server.url)).bytes()).length, 32 * MiB);
      await download();
      // On loopback, the kernel holds on to the last pages of a sendfile for a while.
      await until(() => fincore(file.path) <= 8 * MiB / PAGE, 10_000);
      await download();
      await pause(500);
      assertAtLeast(fincore(file.path), 24 * MiB / PAGE);
    },
  );
}

test("an upload replaces a file only when it is whole", async () => {
  using file = coldFile(0);
  const { directory } = file;
  await using server = await serving(file, UPLOADS);
  const [path, body] = [directory.write("upload", "old"), contents(0, 20 * MiB)];
  const isWriting = () => isWritingIn(directory.path, server.child.pid);
  const socket = net.connect(Number(new URL(server.url).port), "127.0.0.1");
  socket.write(`PUT /upload HTTP/1.1\r\nHost: here\r\nContent-Length: ${body.length}\r\n\r\npart`);
  await until(isWriting);
  socket.destroy();
  await until(() => !isWriting());
  assertEquals(fs.readFileSync(path, "utf8"), "old");

  assertEquals((await fetch(`${server.url}upload`, { method: "PUT", body })).status, 204);
  assertEquals([fincore(path), isWriting(), fs.readFileSync(path).equals(body)], [0, false, true]);
});

test("64 clients get a cold 256 MiB file at once, and half hang up", ["curl"], async () => {
  using file = coldFile(256 * MiB);
  // The file is plainly used again, and by default would stay.
  await using server = await serving(file, undefined, "none");
  const sum = await outputAsync([
    "sh",
    "-c",
    'dd if="$1" iflag=direct bs=4M status=none | cksum',
    "sh",
    file.path,
  ]);
  file.warm(32 * MiB, 48 * MiB);
  // DAMON takes idle pages, and this takes long enough to make them so.
  const keeper = setInterval(() => file.warm(32 * MiB, 48 * MiB), 1000);
  const clients = Array.from({ length: 64 }, (_, i) => {
    const end = i % 2 ? `head -c ${MiB * i} | wc -c` : "cksum";
    return outputAsync(["sh", "-c", `curl -s --noproxy '*' ${server.url}data.bin | ${end}`]);
  });
  const printed = await Promise.all(clients).finally(() => clearInterval(keeper));
  assertEquals(printed, printed.map((_, i) => i % 2 ? `${MiB * i}\n` : sum));
  await pause(2000);
  assertEquals(handlesOf(file.path, server.child.pid), 0);
  assertPages(fincore(file.path), 16 * MiB / PAGE);
  assertCached(file, [32 * MiB, 48 * MiB]);
});
