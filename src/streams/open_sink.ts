import type { DestinationOptions } from "../core/replace/destination.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { openRuntimeSink } from "./runtime_sink.ts";
import { canUseLibc, type Sink } from "./source_and_sink.ts";
import { WorkerSink } from "./worker_sink.ts";

/** Opens a file for writing: through libc, or else with the runtime's own functions. */
export function openSink(
  file: CheckedFile,
  options: DestinationOptions,
  signal: AbortSignal,
): Promise<Sink> {
  return canUseLibc(file)
    ? WorkerSink.open(file, options, signal)
    : openRuntimeSink(file, options, signal);
}
