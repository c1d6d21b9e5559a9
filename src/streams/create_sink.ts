import type { DestinationOptions } from "../core/replace/destination.ts";
import type { CheckedFile } from "../input/file_ref.ts";
import { canUseLibc } from "./can_use_libc.ts";
import { RuntimeSink } from "./runtime_sink.ts";
import type { Sink } from "./sink.ts";
import { WorkerSink } from "./worker_sink.ts";

/** Returns a sink that writes through libc, or else with the runtime's own functions. */
export function createSink(file: CheckedFile, options: DestinationOptions): Sink {
  return canUseLibc(file) ? new WorkerSink(file, options) : new RuntimeSink(file, options);
}
