/**
 * Learns in which order a program goes through a tree. Nothing here makes a system call.
 *
 * A program is seen only now and then, so the files that it is seen at have gaps between them. In its own
 * order those gaps are small and go forwards, and in any other they are large or go backwards.
 */
import { ORDERS, Sequence } from "./reading_order.ts";
import { TOP, type TreeLayout } from "./tree_layout.ts";

/** A file is looked for this far ahead in the order that we go by. Beyond that, the program has jumped. */
const MAX_GAP = 4096;
/** Another order matters only if it does about as well, so its search ends at this multiple of that gap. */
const RIVAL_GAP_FACTOR = 4;
const MAX_RIVAL_GAP = 1024;
/** The cost of a jump, and of a step over more than a thousand files. */
const MAX_COST = 10;
/** How much the last step counts against all those before it. */
const WEIGHT_OF_STEP = 0.25;
/** Two orders can agree for a long stretch. A change of order wastes what is loaded, and so needs this lead. */
const MIN_LEAD = 0.5;
/** No order fits once more than this share of the latest steps are jumps, and until hardly any are. */
const LOST_AT_JUMP_SHARE = 0.08;
const FOUND_AT_JUMP_SHARE = 0.01;
const WEIGHT_OF_JUMP = 0.05;

/** Returns each order's cost after one more step, given how many files forwards that went in each. */
function nextCosts(costs: readonly number[], gaps: readonly number[]): number[] {
  return costs.map((cost, order) =>
    cost + WEIGHT_OF_STEP * (Math.min(Math.log2(gaps[order]!), MAX_COST) - cost)
  );
}

/** Returns the index of the order to go by, given the one that has been gone by so far. */
export function nextOrder(costs: readonly number[], current: number): number {
  const least = Math.min(...costs);
  return least < costs[current]! - MIN_LEAD ? costs.indexOf(least) : current;
}

/** A step forwards from one file to another. */
export interface Advance {
  readonly file: number;
  /** How many files it has left behind, and how many bytes those have. */
  readonly gap: number;
  readonly bytes: number;
}

/** What is known of one program's order. */
export class OrderLearner {
  /** Whether no order fits, as when the program reads in several directories at once. */
  isLost = false;
  readonly #layout: TreeLayout;
  readonly #sequences: Sequence[];
  #costs = ORDERS.map(() => 0);
  #order = 0;
  #jumpShare = 0;

  constructor(layout: TreeLayout) {
    this.#layout = layout;
    this.#sequences = ORDERS.map((order) => new Sequence(layout, order));
  }

  /** The order that fits best. */
  get sequence(): Sequence {
    return this.#sequences[this.#order]!;
  }

  /** Returns the step to the furthest of some files, unless none of them is near. */
  #advance(sequence: Sequence, from: number, files: number[], maxGap: number): Advance | undefined {
    let furthest: Advance | undefined;
    let filesLeft = files.length;
    let gap = from === TOP ? 1 : 0;
    let bytes = 0;
    sequence.visitFrom(from, (file) => {
      if (files.includes(file)) {
        furthest = { file, gap, bytes };
        filesLeft--;
      }
      bytes += this.#layout.sizeOf(file);
      return filesLeft > 0 && ++gap <= maxGap;
    });
    return furthest;
  }

  /**
   * Learns from the program's going from one file, or from `TOP`, to some others. Returns the
   * step to the one that leads, or undefined for a jump.
   */
  step(from: number, files: number[]): Advance | undefined {
    const own = this.#advance(this.sequence, from, files, MAX_GAP);
    const rivalGap = Math.min(RIVAL_GAP_FACTOR * ((own?.gap ?? Infinity) + 1), MAX_RIVAL_GAP);
    const advances = this.#sequences.map((sequence) =>
      sequence === this.sequence ? own : this.#advance(sequence, from, files, rivalGap)
    );
    this.#costs = nextCosts(this.#costs, advances.map((advance) => advance?.gap || Infinity));
    this.#order = nextOrder(this.#costs, this.#order);
    const advance = advances[this.#order];
    this.#jumpShare += WEIGHT_OF_JUMP * (Number(!advance) - this.#jumpShare);
    this.isLost = this.#jumpShare > (this.isLost ? FOUND_AT_JUMP_SHARE : LOST_AT_JUMP_SHARE);
    return advance;
  }
}
