// Deno users, who import the package from JSR.
import { createHash } from "node:crypto";
import fs from "node:fs";
import process from "node:process";
import { assert, assertEquals } from "@std/assert";
import { join } from "@std/path";
import { ENTRY_POINTS } from "../../scripts/entry_points.js";
import { ROOT } from "../../scripts/setup.js";
import {
  assertCommandEvicts,
  assertEvicts,
  assertFollowsScan,
  assertReadsUncached,
  program,
  standInProgram,
  UNCHANGED_PROGRAM,
} from "../support/consumer.ts";
import { tempDirectory } from "../support/files.ts";
import { exec, outputAsync, urlOf } from "../support/processes.ts";
import { on } from "../support/test.ts";

const test = on("deno");

function publishedFiles() {
  const { status, stderr } = exec(["deno", "publish", "--dry-run", "--allow-dirty"], { cwd: ROOT });
  assert(status === 0 && !/warning/i.test(stderr), stderr);
  return stderr.match(/file:\S+(?= \()/g).map((url) =>
    url.slice(urlOf("").length).replace(/^\/?/, "/")
  );
}

/** Serves those files and no others, as JSR would. */
function registry(files) {
  const { name, version, exports } = JSON.parse(fs.readFileSync(join(ROOT, "deno.json"), "utf8"));
  const [routes, manifest] = [new Map(), {}];
  for (const file of files) {
    const bytes = fs.readFileSync(join(ROOT, file));
    const checksum = `sha256-${createHash("sha256").update(bytes).digest("hex")}`;
    manifest[file] = { size: bytes.length, checksum };
    routes.set(`/${name}/${version}${file}`, bytes);
  }
  routes.set(`/${name}/meta.json`, JSON.stringify({ versions: { [version]: {} } }));
  routes.set(`/${name}/${version}_meta.json`, JSON.stringify({ exports, manifest }));
  return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    const body = routes.get(new URL(url).pathname);
    const type = url.endsWith(".ts") ? "application/typescript" : "application/json";
    return new Response(body, { status: body ? 200 : 404, headers: { "content-type": type } });
  });
}

test("deno doc --lint is clean", () => {
  // With npm, Deno also reads the @types/node in node_modules, and warns about that.
  const files = Object.values(ENTRY_POINTS);
  const lint = ["deno", "doc", "--lint", "--no-npm", ...files];
  const { status, stderr } = exec(lint, { cwd: ROOT });
  assertEquals([status, stderr], [0, `Checked ${files.length} files\n`]);
});

test("exactly the published files work as jsr:@pagecache/fadvise, types and command too", async () => {
  const files = publishedFiles();
  assertEquals(files.filter((file) => /^\/(tests|bench|scripts|dist)\//.test(file)), []);
  await using server = registry(files);
  using directory = tempDirectory();
  directory.write("main.ts", program("jsr:@pagecache/fadvise"));
  const JSR_URL = `http://127.0.0.1:${server.addr.port}`;
  const options = {
    cwd: directory.path,
    env: { ...process.env, JSR_URL, DENO_DIR: directory.at("deno") },
  };
  const run = ["deno", "run", "--no-prompt", "--allow-ffi", "--allow-read"];
  await assertEvicts([...run, "--check=all", "main.ts"], options, outputAsync);
  directory.write("stand_ins.ts", standInProgram("jsr:@pagecache/fadvise"));
  await assertReadsUncached([...run, "--check=all", "stand_ins.ts"], options, outputAsync);
  await assertCommandEvicts([...run, "jsr:@pagecache/fadvise/cli"], options, outputAsync);
  const preload = ["--preload", "jsr:@pagecache/fadvise/register"];
  const unchanged = directory.write("unchanged.js", UNCHANGED_PROGRAM);
  await assertFollowsScan([...run, ...preload, unchanged], options, outputAsync);
});
