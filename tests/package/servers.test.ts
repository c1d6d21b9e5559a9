// The recipe that serves downloads and takes uploads, on the runtime under test.
import fs from "node:fs";
import net from "node:net";
import { assertEquals } from "@std/assert";
import { exampleWith, installPackages } from "../support/examples.ts";
import {
  assertCached,
  coldFile,
  contents,
  fincore,
  GiB,
  handlesOf,
  isWritingIn,
  MiB,
  PAGE,
} from "../support/files.ts";
import { outputAsync, pause, RUN, start, until } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

async function serving({ directory }) {
  installPackages(directory);
  const main = directory.write("main.ts", exampleWith("// server.ts"));
  const server = start([...RUN, main], { cwd: directory.path });
  const printed = server.listen();
  const url = () => `${printed.stdout}${printed.stderr}`.match(/http:\/\/127\.0\.0\.1:\d+\//)?.[0];
  await until(url);
  return { ...server, url: url() };
}

test("the server answers Range, HEAD, 404 and 416", async () => {
  const size = 3 * MiB + 1;
  using file = coldFile(size);
  await using server = await serving(file);
  async function ask(name, headers, method) {
    const response = await fetch(server.url + name, { headers, method });
    const body = await response.bytes();
    assertEquals(response.headers.get("content-length"), `${body.length}`);
    return [response.status, response.headers.get("content-range"), body];
  }
  const part = (start, end) => new Uint8Array(contents(start, end));
  const ranges = {
    "10-19": [10, 20],
    "-5": [size - 5, size],
    [`${MiB}-`]: [MiB, size],
    [`7-${GiB}`]: [7, size],
  };
  for (const [range, [start, end]] of Object.entries(ranges)) {
    const expected = [206, `bytes ${start}-${end - 1}/${size}`, part(start, end)];
    assertEquals(await ask("data.bin", { range: `bytes=${range}` }), expected);
  }
  for (const headers of [{}, { range: "lines=1" }, { range: "bytes=1-2", "if-range": '"old"' }]) {
    assertEquals(await ask("data.bin", headers), [200, null, part(0, size)]);
  }
  assertEquals(await ask("data.bin", { range: `bytes=${size}-` }), [
    416,
    `bytes */${size}`,
    part(0, 0),
  ]);
  const head = await fetch(`${server.url}data.bin`, { method: "HEAD" });
  assertEquals([head.status, head.headers.get("content-length")], [200, `${size}`]);
  fs.mkdirSync(file.directory.at("directory"));
  for (const name of ["missing", "directory", "..%2Fdata.bin", ""]) {
    assertEquals((await ask(name))[0], 404);
  }
  assertEquals((await ask("data.bin", {}, "DELETE"))[0], 404);
  file.directory.write("empty", "");
  assertEquals(await ask("empty"), [200, null, part(0, 0)]);
  await until(() => handlesOf(file.path, server.child.pid) === 0);
  assertEquals(fincore(file.path), 0);
});

test("an upload replaces a file only when it is whole", async () => {
  using file = coldFile(0);
  const { directory } = file;
  await using server = await serving(file);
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

test("64 clients get a cold 1 GiB file at once, and half hang up", ["curl"], async () => {
  using file = coldFile(GiB);
  await using server = await serving(file);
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
