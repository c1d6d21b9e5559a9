// Builds pagecache_VERSION_ARCH.deb, and beside it the bare executable, pagecache_VERSION_ARCH,
// with its licences in pagecache_VERSION_ARCH.copyright.
//
//   npm run package [-- --arch arm64] [--output DIRECTORY]
//
// DEBFULLNAME and DEBEMAIL name the maintainer. By default that is the author of the last commit.
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { parseArgs } from "node:util";
import { gzipSync } from "node:zlib";
import { COMMAND } from "./entry_points.js";
import { CACHE, executable, isInstalled, ROOT } from "./setup.js";

const COMPLETIONS = {
  bash: "usr/share/bash-completion/completions/pagecache",
  zsh: "usr/share/zsh/vendor-completions/_pagecache",
  fish: "usr/share/fish/vendor_completions.d/pagecache.fish",
};
const DOCS = "usr/share/doc/pagecache";

const run = (command, ...args) =>
  execFileSync(command, args, { cwd: ROOT, encoding: "utf8", stdio: ["ignore", "pipe", 2] });
const read = (path) => fs.readFileSync(join(ROOT, path), "utf8");
const lastCommit = (format) => run("git", "log", "-1", `--format=${format}`).trim();
const gzip = (text) => gzipSync(text, { level: 9 });

function fail(message) {
  console.error(`Cannot build the package: ${message}`);
  process.exit(2);
}

/** The newest version of glibc whose symbols the executable asks for. */
function glibcNeededBy(path) {
  const versions = run("readelf", "--version-info", "--wide", path).match(/(?<=GLIBC_)[\d.]+/g);
  return versions.sort((a, b) => a.localeCompare(b, "en", { numeric: true })).at(-1);
}

/** Our own licence, and the notice of the runtime that is in the executable. */
function copyright() {
  const notice = read("node_modules/bun-types/docs/project/license.mdx").replace(
    /^---[^]*?---\n/,
    "",
  );
  return `${read("LICENSE")}
/usr/bin/pagecache holds the Bun runtime ${
    run("bun", "--version").trim()
  }, by Oven and the authors of Bun.
Its source is at https://github.com/oven-sh/bun. The MIT licence is above, and these are in full in:

  /usr/share/common-licenses/LGPL-2
  /usr/share/common-licenses/LGPL-2.1
  /usr/share/common-licenses/Apache-2.0
  /usr/share/common-licenses/CC0-1.0

To use another build of Bun, run this in the source of pagecache:

  npm run build -- OUTPUT --compile-executable-path=PATH_OF_BUN

Bun's own notice follows. It is that of Bun ${
    JSON.parse(read("node_modules/bun-types/package.json")).version
  }, the newest that Oven has published on npm. It
names each library in Bun, and links to the text of that library's licence.
${notice}`;
}

function control({ version, arch, maintainer, sizeKiB, glibc }) {
  return `Package: pagecache
Version: ${version}
Architecture: ${arch}
Maintainer: ${maintainer}
Installed-Size: ${sizeKiB}
Depends: libc6 (>= ${glibc})
Section: admin
Priority: optional
Description: see and steer the Linux page cache
 The pagecache command shows what is cached, loads it, drops it, and holds it in
 memory. It saves the hot set across a reboot, and runs a backup without pushing
 other data out of the cache.
`;
}

function changelog({ version, maintainer, date }) {
  return `pagecache (${version}) unstable; urgency=medium

  * Release ${version}.

 -- ${maintainer}  ${date.toUTCString().replace("GMT", "+0000")}
`;
}

/** Lays the package's files out under `root`. */
function stage(root, command, release) {
  function put(path, data, mode = 0o644) {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), data, { mode });
  }
  put("usr/bin/pagecache", fs.readFileSync(command), 0o755);
  const day = release.date.toISOString().slice(0, 10);
  put("usr/share/man/man1/pagecache.1.gz", gzip(run("bun", "scripts/manual_page.js", day)));
  for (const [shell, path] of Object.entries(COMPLETIONS)) {
    put(path, run("bun", COMMAND, "completion", shell));
  }
  for (const name of fs.readdirSync(join(ROOT, "packaging/systemd"))) {
    put(`usr/lib/systemd/system/${name}`, read(`packaging/systemd/${name}`));
  }
  for (const name of fs.readdirSync(join(ROOT, "docs"))) {
    put(`${DOCS}/${name}`, read(`docs/${name}`));
  }
  put(`${DOCS}/CHANGELOG.md`, read("CHANGELOG.md"));
  put(`${DOCS}/copyright`, copyright());
  put(`${DOCS}/changelog.gz`, gzip(changelog(release)));
  put("usr/share/lintian/overrides/pagecache", read("packaging/debian/lintian-overrides"));

  const sums = 'cd "$1" && find * -type f | sort | xargs md5sum';
  const sizeKiB = parseInt(run("du", "--summarize", "--apparent-size", "-k", root));
  put("DEBIAN/md5sums", run("sh", "-c", sums, "sh", root));
  put("DEBIAN/control", control({ ...release, sizeKiB, glibc: glibcNeededBy(command) }));
  for (const name of ["preinst", "postinst", "prerm", "postrm"]) {
    put(`DEBIAN/${name}`, read(`packaging/debian/${name}`), 0o755);
  }
}

if (!["dpkg-deb", "readelf", "git"].every(isInstalled)) fail("it needs dpkg, binutils and git");
const ownArch = run("dpkg", "--print-architecture").trim();
const { values: { arch = ownArch, output = join(ROOT, "build") } } = parseArgs({
  options: { arch: { type: "string" }, output: { type: "string" } },
});
if (arch !== ownArch && arch !== "arm64") {
  fail(`--arch must be ${ownArch} or arm64: received ${arch}`);
}

const { version } = JSON.parse(read("package.json"));
const { DEBFULLNAME = lastCommit("%an"), DEBEMAIL = lastCommit("%ae") } = process.env;
const date = new Date(lastCommit("%cI"));
const command = resolve(output, `pagecache_${version}_${arch}`);
// Without the target, Bun would write its own architecture in place of `process.arch`.
const flags = arch === ownArch
  ? []
  : ["--target=bun-linux-arm64", `--compile-executable-path=${executable("arm64Bun")}`];
run(process.execPath, "scripts/build.js", command, ...flags);

process.umask(0o022);
const work = fs.mkdtempSync(join(CACHE, "package-"));
try {
  const root = join(work, "root");
  stage(root, command, { version, arch, date, maintainer: `${DEBFULLNAME} <${DEBEMAIL}>` });
  // With xz, building takes minutes.
  run("dpkg-deb", "--root-owner-group", "-Zgzip", "-z6", "--build", root, `${command}.deb`);
} finally {
  fs.rmSync(work, { recursive: true });
}
fs.writeFileSync(`${command}.copyright`, copyright());
console.log(`${command}.deb`);
