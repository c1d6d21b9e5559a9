/**
 * Ends a writer. It first waits for the last pages and drops them, and then takes the two steps of
 * `replace/commit.ts`. Each function does what comes before it, if that has not been done.
 */

import { ignoreErrors } from "../../sys/errno.ts";
import { LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import {
  abandonDestination,
  closeDestination,
  commitDestination,
  runSteps,
} from "../replace/commit.ts";
import type { CopySource } from "../replace/permissions.ts";
import { addSmallOutput } from "./small_output.ts";
import { takeWriteStepQuietly } from "./write_behind.ts";
import { dropRest, type Writer } from "./writer.ts";

function handOverSmallOutput(writer: Writer): void {
  if (writer.smallOutput) addSmallOutput(writer.smallOutput);
  writer.smallOutput = undefined;
}

/** Closes the file, which is not in its place yet if it is a temporary one. */
export function closeWriter(writer: Writer, source?: CopySource): void {
  if (writer.isOpen) dropRest(writer);
  runSteps(LIBC_FILE_SYSTEM, closeDestination(LIBC_FILE_SYSTEM, writer, source));
}

/** Puts the file in its place. */
export function commitWriter(writer: Writer, source?: CopySource): void {
  if (writer.isOpen) dropRest(writer);
  runSteps(LIBC_FILE_SYSTEM, commitDestination(LIBC_FILE_SYSTEM, writer, source));
  handOverSmallOutput(writer);
}

/** Gives up. What was written in place stays, uncached. */
export function abandonWriter(writer: Writer): void {
  const isInPlace = writer.isOpen && writer.temporaryPath === undefined;
  if (isInPlace) ignoreErrors(() => dropRest(writer, takeWriteStepQuietly));
  abandonDestination(LIBC_FILE_SYSTEM, writer);
  handOverSmallOutput(writer);
}
