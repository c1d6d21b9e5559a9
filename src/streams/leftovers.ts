/** Lets go of what a stream holds, also if its user just drops it. */
import { ignoreError } from "../sys/errno.ts";

/** None of these functions may refer to the stream, or it could never be collected. */
export interface Leftovers {
  /** Removes its listener from the caller's signal. */
  stopListening(): void;
  releaseWorkingDirectory(): void;
  /** Set once it has a file: closes that for a stream which was collected. */
  file?: { forget(): Promise<void> };
}

const registry = new FinalizationRegistry<Leftovers>((leftovers) => {
  leftovers.stopListening();
  leftovers.releaseWorkingDirectory();
  leftovers.file?.forget().catch(ignoreError);
});

/** Sees to the leftovers if `stream` is collected before it has ended. */
export function watchForCollection(stream: object, leftovers: Leftovers): void {
  registry.register(stream, leftovers, leftovers);
}

/**
 * Lets go of them for a stream that has ended, and has closed its file. They must leave the registry,
 * as the reason for the end may refer to the stream through its stack trace.
 */
export function releaseLeftovers(leftovers: Leftovers): void {
  registry.unregister(leftovers);
  leftovers.stopListening();
  leftovers.releaseWorkingDirectory();
}
