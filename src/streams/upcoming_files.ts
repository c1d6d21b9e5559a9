/**
 * Asks for the small files of a list before their turn, so that a slow disk reads many at once.
 *
 * That only loads pages. Each file is opened afresh when its turn comes, so the order of the output
 * and of the errors is what it would be without this, and a file that has changed is read as it is.
 */
import type { RateLimiter } from "../async/rate_limiter.ts";
import { SMALL_READ_BYTES } from "../core/io/cached_read.ts";
import type { Reader } from "../core/io/reader.ts";
import { closeRequested } from "../core/io/requested_reads.ts";
import { ignoreError, ignoreErrors } from "../sys/errno.ts";
import { linux } from "../sys/ffi/libc.ts";
import { runOnWorker } from "../workers/pool.ts";
import { permittedFile } from "./access.ts";
import { maxFilesInFlight } from "./files_in_flight.ts";

/** The list is asked for in groups. The next is asked for as the first file of one is read. */
const GROUPS_IN_FLIGHT = 2;
/** Under a rate limit, fewer files are asked for rather than only smaller ones than this. */
const TYPICAL_FILE_BYTES = 32 * 1024;

/** The files of one list. An entry that is undefined is not to be asked for. */
export class UpcomingFiles {
  readonly #pathAt: (index: number) => string | undefined;
  readonly #groupSize: number;
  readonly #maxFileBytes: number;
  /** The readers of the groups that are in flight, from the oldest. */
  readonly #groups: Reader[][] = [];

  constructor(
    count: number,
    pathAt: (index: number) => string | undefined,
    { sliceBytes = Infinity }: RateLimiter,
  ) {
    const isOfUse = count > 1 && ignoreErrors(linux) !== undefined;
    const files = isOfUse ? Math.min(maxFilesInFlight(), sliceBytes / TYPICAL_FILE_BYTES) : 0;
    this.#pathAt = (index) => index < count ? pathAt(index) : undefined;
    this.#groupSize = Math.floor(files / GROUPS_IN_FLIGHT);
    this.#maxFileBytes = Math.min(SMALL_READ_BYTES / 2, sliceBytes / files);
  }

  async #requestGroup(first: number): Promise<void> {
    const paths: string[] = [];
    for (let index = first; index < first + this.#groupSize; index++) {
      const path = this.#pathAt(index);
      if (path !== undefined && ignoreErrors(() => permittedFile({ path }, "read"))) {
        paths.push(path);
      }
    }
    this.#groups.push(await runOnWorker("requestFiles", paths, this.#maxFileBytes).catch(() => []));
  }

  /** Has to be awaited before each file is read, in the order of the list. */
  async before(index: number): Promise<void> {
    if (this.#groupSize === 0 || index % this.#groupSize !== 0) return;
    if (index === 0) await this.#requestGroup(0);
    else await runOnWorker("closeRequested", this.#groups.shift()!).catch(ignoreError);
    await this.#requestGroup(index + this.#groupSize);
  }

  /** Drops what has been asked for. It runs on this thread, as the process may be about to die. */
  close(): void {
    closeRequested(this.#groups.splice(0).flat());
  }
}
