/** The first read of a stream, which opens its file. For a small file it is the only one. */
import type { StopSignal } from "../async/abort.ts";
import { Semaphore } from "../async/semaphore.ts";
import { runInTimeSlice } from "../async/time_slice.ts";
import type { ReadRequest, ReadResult } from "../core/io/read_chunks.ts";
import type { ReaderOptions } from "../core/io/reader.ts";
import { readIfCached } from "../core/io/cached_read.ts";
import { runOnWorker, runUnlessAborted } from "../workers/pool.ts";
import { maxFilesInFlight } from "./files_in_flight.ts";

let filesInFlight: Semaphore | undefined;
let readsUnderWay = 0;

/** The second step goes to the back of the queue, so the files that wait there are asked for first. */
async function readInTwoSteps(
  options: ReaderOptions,
  request: ReadRequest,
  signal: StopSignal,
): Promise<ReadResult> {
  filesInFlight ??= new Semaphore(maxFilesInFlight());
  await filesInFlight.acquire(signal);
  try {
    const started = await runUnlessAborted(signal, "startOrRead", options, request);
    if (started.reader?.state !== "requested") return started;
    return await runOnWorker("readChunks", started.reader, request);
  } finally {
    filesInFlight.release();
  }
}

/** Opens a file and serves a request: on this thread if that needs no wait, or else on a worker. */
export async function readFirst(
  options: ReaderOptions,
  request: ReadRequest,
  signal: StopSignal,
): Promise<ReadResult> {
  const cached = await runInTimeSlice(() => readIfCached(options, request.size), signal);
  if (cached) return { buffers: [cached], bytesRead: cached.byteLength };
  // A read that is alone, or that has a rate to keep to, gains nothing by being asked for early.
  const overlaps = readsUnderWay > 0 && !options.maxLookAhead && maxFilesInFlight() > 0;
  readsUnderWay++;
  try {
    if (overlaps) return await readInTwoSteps(options, request, signal);
    return await runUnlessAborted(signal, "readChunks", options, request);
  } finally {
    readsUnderWay--;
  }
}
