/** Writes a file where libc cannot be used. It moves the bytes and gives no advice. */

import fs from "node:fs";
import { promisify } from "node:util";
import { retryWhileBusy } from "../async/retry.ts";
import {
  abandonDestination,
  canBeSynced,
  closeDestination,
  commitDestination,
  type CommitSteps,
} from "../core/replace/commit.ts";
import {
  type Destination,
  type DestinationOptions,
  openDestination,
  requireDifferentFiles,
} from "../core/replace/destination.ts";
import type { CopySource } from "../core/replace/permissions.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { callRuntime } from "../sys/errno.ts";
import { RUNTIME_FILE_SYSTEM } from "../sys/files/runtime_file_system.ts";
import { type RuntimeFile, runtimePathOf, toRuntimeFile } from "./runtime_file.ts";
import { Sink } from "./sink.ts";

async function awaitSteps(steps: CommitSteps): Promise<void> {
  let step = steps.next();
  while (!step.done) {
    const fd = step.value;
    step = await callRuntime("fsync", () => promisify(fs.fsync)(fd))
      .then(() => steps.next(), (error) => steps.throw(error));
  }
}

/** A sink that writes with the runtime's own functions. */
export class RuntimeSink extends Sink {
  readonly #options: DestinationOptions;
  readonly #source: CopySource | undefined;
  /** A `Deno.FsFile` has none. */
  #destination: Destination | undefined;
  #file!: RuntimeFile;

  /** `source` is given for a copy. */
  constructor(file: CheckedFile, options: DestinationOptions, source?: CopySource) {
    super(file);
    this.#options = options;
    this.#source = source;
  }

  protected async openFile(): Promise<number> {
    const { fd, denoFile } = this.file;
    const target = runtimePathOf(this.file) ?? fd!;
    const sourceStat = this.#source?.stat;
    const open = (): Promise<Destination> =>
      Promise.resolve(openDestination(RUNTIME_FILE_SYSTEM, target, this.#options, sourceStat));
    if (!denoFile) this.#destination = await retryWhileBusy(open, this.stopper);

    this.#file = toRuntimeFile(denoFile ?? this.#destination!.fd, this.stopper);
    const stat = this.#file.stat();
    if (denoFile) requireDifferentFiles(sourceStat, stat);
    const isBorrowed = this.#destination?.path === undefined;
    if (this.#options.method === "append" && isBorrowed && canBeSynced(stat)) {
      this.#file.seekToEnd();
    }
    return this.#destination?.fd ?? -1;
  }

  protected async writeBytes(bytes: Uint8Array): Promise<void> {
    let written = 0;
    while (written < bytes.length) written += await this.#file.write(bytes.subarray(written));
  }

  protected async commitFile(): Promise<void> {
    const destination = this.#destination;
    if (!destination) {
      if (this.#options.sync && canBeSynced(this.#file.stat())) await this.#file.sync();
      return;
    }
    await awaitSteps(closeDestination(RUNTIME_FILE_SYSTEM, destination, this.#source));
    if (destination.temporaryPath !== undefined) this.stopper.throwIfAborted();
    await awaitSteps(commitDestination(RUNTIME_FILE_SYSTEM, destination, this.#source));
  }

  protected abandonFile(): Promise<void> {
    if (this.#destination) abandonDestination(RUNTIME_FILE_SYSTEM, this.#destination);
    return Promise.resolve();
  }

  forget(): Promise<void> {
    return this.abandon();
  }
}
