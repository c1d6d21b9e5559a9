/** Turns a snapshot into pieces of work, none of which holds many ranges. */
import type { Order } from "../core/pages/job.ts";
import { alignDown, append, bytesIn, outward, type Span, WINDOW } from "../core/span.ts";
import { pageSize } from "../sys/pages.ts";
import { Journal } from "../tree/compressed_list.ts";
import { parse } from "./format.ts";

const RANGES_AT_ONCE = 256;

/** A stretch of a recorded file. */
export interface Piece {
  readonly item: { readonly path: string; readonly order: Partial<Order> };
  /** The file's place in the snapshot, and its size there. */
  readonly index: number;
  readonly recorded: number;
  /** On a file's last piece: how many it has. */
  readonly pieces?: number;
  readonly isUnknown?: boolean;
}

/** A whole snapshot, checked. */
export interface Plan {
  readonly journal: Journal<Piece>;
  bytes: number;
}

/** Relative paths are put under `root`, if there is one. */
export async function readPlan(
  chunks: AsyncIterable<Uint8Array>,
  root: string | undefined,
): Promise<Plan> {
  const plan: Plan = { journal: new Journal(), bytes: 0 };
  const scope = { start: 0, end: Infinity };
  let file: { path: string; recorded: number; pieces: number; isUnknown?: boolean } | undefined;
  let [index, offset, only]: [number, number, Span[]] = [-1, 0, []];

  /** Ends a piece, and with no `edge` its file. */
  function cut(edge?: number): void {
    if (!file) return;
    const { path, recorded, isUnknown } = file;
    const end = edge ?? scope.end;
    const pieces = ++file.pieces;
    const order = {
      offset,
      length: end === Infinity ? undefined : Math.max(0, end - offset),
      only,
    };
    plan.journal.add(
      { item: { path, order }, index, recorded, isUnknown, ...!edge && { pieces } },
      1 + only.length,
    );
    plan.bytes += bytesIn(only);
    [offset, only] = [edge ?? scope.start, []];
  }

  await parse(chunks, {
    scope({ offset: start, length = Infinity }) {
      [offset, scope.start, scope.end] = [start, start, start + length];
    },
    file(path, recorded) {
      cut();
      index++;
      const isAsTyped = root === undefined || path.startsWith("/");
      file = { path: isAsTyped ? path : `${root.replace(/\/$/, "")}/${path}`, recorded, pieces: 0 };
    },
    range(span) {
      // The machine that saved it may have had smaller pages.
      const { start, end } = outward(span, pageSize());
      // No folio crosses the edge of a window, so each piece can drop its gaps by itself.
      const edge = alignDown(only.at(-1)?.end ?? 0, WINDOW) + WINDOW;
      if (only.length >= RANGES_AT_ONCE && end > edge && edge < scope.end) {
        append(only, { start, end: edge });
        cut(edge);
      }
      append(only, { start: Math.max(start, offset), end });
    },
    unknown: () => file!.isUnknown = true,
  });
  cut();
  return plan;
}
