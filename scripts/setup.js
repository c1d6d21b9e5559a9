// Installs what the other scripts need. They import it first, so that each is a single command.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));
export const CACHE = join(ROOT, ".cache");

/** Builds that cannot be devDependencies: npm would refuse the platform, or shadow `node`. */
const BUILDS = {
  node: nodeBuild("26.10.0"),
  earlyNode: nodeBuild("26.5.0"),
  oldNode: nodeBuild("20.20.2"),
  oldDeno: [`@deno/linux-${process.arch}-glibc@2.7.11`, "deno"],
  arm64Deno: ["@deno/linux-arm64-glibc@2.9.6", "deno"],
  arm64Bun: ["@oven/bun-linux-aarch64@1.5.0", "bin/bun"],
  oldGlibc: [
    "sysroot_linux-64=2.17",
    "x86_64-conda-linux-gnu/sysroot/lib64/ld-2.17.so",
    fetchFromCondaForge,
  ],
  muslBun: ["@oven/bun-linux-x64-musl@1.5.0", "bin/bun"],
};

export function isInstalled(command) {
  return process.env.PATH.split(delimiter).some((directory) =>
    fs.existsSync(join(directory, command))
  );
}

/** Node's makers publish nothing on npm, so a third party's copy there is the second choice. */
function nodeBuild(version) {
  return isInstalled("micromamba")
    ? [`nodejs=${version}`, "bin/node", fetchFromCondaForge]
    : [`node-linux-${process.arch}@${version}`, "bin/node"];
}

function fetchFromCondaForge(spec, cwd) {
  const channel = ["--override-channels", "--channel", "conda-forge"];
  execFileSync("micromamba", [
    "create",
    "--yes",
    "--prefix",
    join(cwd, "package"),
    ...channel,
    spec,
  ]);
}

function fetchFromNpm(spec, cwd) {
  const options = { cwd, encoding: "utf8" };
  const tarball = execFileSync("npm", ["pack", "--loglevel=error", spec], options).trim();
  execFileSync("tar", ["xzf", tarball], options);
}

/** The path of one of the builds, fetched on first use. */
export function executable(name) {
  const [spec, file, fetchInto = fetchFromNpm] = BUILDS[name];
  const directory = join(CACHE, spec.replace(/[/=]/, "-"));
  if (!fs.existsSync(directory)) {
    console.error(`Fetching ${spec}`);
    const part = fs.mkdtempSync(join(CACHE, "part-"));
    fetchInto(spec, part);
    fs.chmodSync(join(part, "package", file), 0o755);
    // Another test file may have fetched it meanwhile.
    if (!fs.existsSync(directory)) fs.renameSync(join(part, "package"), directory);
    fs.rmSync(part, { recursive: true });
  }
  return join(directory, file);
}

function install() {
  const lock = fs.readFileSync(join(ROOT, "package-lock.json"));
  const hash = createHash("sha256").update(lock).digest("hex").slice(0, 16);
  const stamp = join(ROOT, "node_modules", `.installed-${hash}`);
  if (fs.existsSync(stamp)) return;
  execFileSync("npm", ["ci", "--no-audit", "--no-fund"], { cwd: ROOT, stdio: ["ignore", 2, 2] });
  fs.writeFileSync(stamp, "");
}

fs.mkdirSync(CACHE, { recursive: true });
install();
process.env.PATH = [join(ROOT, "node_modules/.bin"), process.env.PATH, "/usr/sbin"].join(delimiter);
process.env.DENO_NO_UPDATE_CHECK = "1";
