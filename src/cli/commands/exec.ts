/**
 * `--exec`: the loading goes on in a process of its own, and this process becomes the program.
 *
 * The loader is this command, started again with the same words. It is started through a go-between that
 * ends at once, so that the program does not have a child of which it knows nothing.
 */
import { toPublicError } from "../../input/error.ts";
import { initialEnvironment } from "../../sys/process/environment.ts";
import { become, redirect, spawn, waitFor } from "../../sys/process/spawn.ts";
import { ownCommandLine } from "../args/command_line.ts";
import type { Input } from "../args/options.ts";
import { UsageError } from "../args/usage_error.ts";
import type { Diagnostics } from "../diagnostics.ts";
import { exit } from "../signals.ts";
import { failToStart, requireProgram } from "./program.ts";

/** This variable tells a process that it is one of the two. The program never has it. */
const ROLE = "PAGECACHE_EXEC_ROLE";
type Role = "go-between" | "loader";

const [STDIN, STDOUT, STDERR] = [0, 1, 2];

function startAs(role: Role, environment: string[]): number {
  const others = environment.filter((variable) => !variable.startsWith(`${ROLE}=`));
  return spawn(ownCommandLine(), [...others, `${ROLE}=${role}`]);
}

function startLoader(environment: string[], diagnostics: Diagnostics): void {
  try {
    waitFor(startAs("go-between", environment));
  } catch (error) {
    diagnostics.fail(toPublicError(error, "start", { name: "the loading" }));
  }
}

/**
 * Returns only in the process that is to do the loading. Without `--exec`, that is this one.
 * `readsInput` says whether the loading needs standard input.
 */
export function loadBesideProgram(
  input: Input,
  diagnostics: Diagnostics,
  readsInput: boolean,
): void {
  if (!input.exec) return;
  const program = requireProgram(input, "--exec");
  const report = (["json", "strict", "all", "summary"] as const).find((name) => input[name]);
  if (report) {
    throw new UsageError(
      `--exec prints no report and has the program's status, so leave --${report} out`,
    );
  }

  const environment = initialEnvironment();
  if (environment.includes(`${ROLE}=loader`)) return;
  if (environment.includes(`${ROLE}=go-between`)) {
    // Whoever reads the program's output must not have to wait for the loading to end.
    redirect(STDOUT, STDERR);
    if (!readsInput) redirect(STDIN, STDERR);
    startAs("loader", environment);
    exit(0);
  }
  startLoader(environment, diagnostics);
  exit(failToStart(become(program), program, diagnostics));
}
