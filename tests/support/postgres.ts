// A PostgreSQL server of our own, from Debian's packages, on a socket in its own directory.
import fs from "node:fs";
import { sh } from "./files.ts";
import { exec, output, start, until } from "./processes.ts";

const INSTALLED = "/usr/lib/postgresql";
/** The server refuses to run as root. */
const AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];

/** The directory of the server's programs, if they are installed. */
export function postgresDirectory() {
  const versions = fs.existsSync(INSTALLED) ? fs.readdirSync(INSTALLED) : [];
  return versions.map((version) => `${INSTALLED}/${version}/bin`)
    .find((path) => fs.existsSync(`${path}/postgres`));
}

/**
 * Makes a database in a new directory `home`, with pgbench's tables of 15 MiB for each `scale`.
 * Unlogged tables are quicker to fill, but `pg_basebackup` leaves them out.
 */
export async function createDatabase(home, scale, { isLogged = false } = {}) {
  const tool = (name, ...args) => [...AS_NOBODY, `${postgresDirectory()}/${name}`, ...args];
  const client = (name, ...args) => tool(name, "--host", home, "--username=bench", ...args);
  const data = `${home}/data`;
  const options = { cwd: home };
  fs.mkdirSync(home);
  fs.chownSync(home, 65534, 65534);
  output(tool("initdb", "--no-sync", "--auth=trust", "--username=bench", data), options);

  /** Its own buffers are small, so that it relies on the page cache. */
  async function startServer(prefix = []) {
    const settings = ["listen_addresses=", "shared_buffers=16MB", "fsync=off", "autovacuum=off"];
    const args = ["-D", data, "-k", home, ...settings.flatMap((setting) => ["-c", setting])];
    const server = start([...prefix, ...tool("postgres", ...args)], {
      ...options,
      stdio: "ignore",
    });
    await until(() => exec(client("pg_isready", "--dbname=postgres"), options).status === 0);
    return {
      async [Symbol.asyncDispose]() {
        server.child.kill("SIGINT");
        await server.exited;
      },
    };
  }

  const pgbench = (...args) => client("pgbench", ...args, "postgres");
  await using _server = await startServer();
  const logging = isLogged ? [] : ["--unlogged-tables"];
  output(pgbench("--initialize", ...logging, `--scale=${scale}`), options);
  const pathOf = (relation) => {
    const query = `SELECT pg_relation_filepath('${relation}')`;
    return `${data}/${output(client("psql", "-Atc", query, "postgres"), options).trim()}`;
  };
  return {
    data,
    table: pathOf("pgbench_accounts"),
    index: pathOf("pgbench_accounts_pkey"),
    startServer,
    client,
    pgbench,
    makeCold() {
      sh("sync", "--file-system", data);
      sh("vmtouch", "-qe", data);
    },
  };
}
