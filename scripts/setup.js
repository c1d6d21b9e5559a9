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
  node: [`node-linux-${process.arch}@26.15.1`, "bin/node"],
  earlyNode: [`node-linux-${process.arch}@26.5.1`, "bin/node"],
  oldNode: [`node-linux-${process.arch}@20.20.2`, "bin/node"],
  oldDeno: [`@deno/linux-${process.arch}-glibc@2.7.11`, "deno"],
  arm64Deno: ["@deno/linux-arm64-glibc@2.9.6", "deno"],
  arm64Bun: ["@oven/bun-linux-aarch64@1.5.0", "bin/bun"],
  muslBun: ["@oven/bun-linux-x64-musl@1.5.0", "bin/bun"],
};

export function isInstalled(command) {
  return process.env.PATH.split(delimiter).some((folder) => fs.existsSync(join(folder, command)));
}

/** The path of one of the builds, fetched from npm on first use. */
export function executable(name) {
  const [spec, file] = BUILDS[name];
  const folder = join(CACHE, spec.replace("/", "-"));
  if (!fs.existsSync(folder)) {
    console.error(`Fetching ${spec}`);
    const part = fs.mkdtempSync(join(CACHE, "part-"));
    const options = { cwd: part, encoding: "utf8" };
    const tarball = execFileSync("npm", ["pack", "--loglevel=error", spec], options).trim();
    execFileSync("tar", ["xzf", tarball], options);
    fs.chmodSync(join(part, "package", file), 0o755);
    fs.renameSync(join(part, "package"), folder);
    fs.rmSync(part, { recursive: true });
  }
  return join(folder, file);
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
