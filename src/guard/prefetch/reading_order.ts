/**
 * Learns in which order a program goes through a tree. Nothing here makes a system call.
 *
 * A program is seen only now and then, so the files that it is seen at have gaps between them. In its own
 * order those gaps are small and go forwards, and in any other they are large or go backwards.
 */

/** A file or a directory of a tree. */
export interface TreeNode {
  readonly name: string;
  readonly inode: number;
  /** Its place in its directory's listing, or among the paths. */
  readonly position: number;
  /** What is in a directory. */
  readonly children?: TreeNode[];
  /** The number of a file. Files are numbered from 0, without gaps. */
  readonly file?: number;
}

type Compare = (a: TreeNode, b: TreeNode) => number;

function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

const byPosition: Compare = (a, b) => a.position - b.position;
const byName: Compare = (a, b) => compareText(a.name, b.name);

function filesFirst(a: TreeNode, b: TreeNode): number {
  if (!a.children || !b.children) return Number(!b.children) - Number(!a.children) || byName(a, b);
  return compareText(`${a.name}/`, `${b.name}/`);
}

/** A way to go through a tree. */
export interface Order {
  /** How it takes the names of one directory. */
  readonly compare: Compare;
  readonly isBreadthFirst?: true;
}

/** The orders that programs use. */
export const ORDERS: readonly Order[] = [
  // As `readdir` gives them: tar, find and grep.
  { compare: byPosition },
  // A shell's glob, restic, and `tar --sort=name`.
  { compare: byName },
  // rsync.
  { compare: filesFirst },
  // cp and borg.
  { compare: (a, b) => a.inode - b.inode },
  // node-tar.
  { compare: byName, isBreadthFirst: true },
];

/** Returns the numbers of the files in some order. The paths themselves are taken as they were given. */
export function arrange(roots: TreeNode[], { compare, isBreadthFirst }: Order): number[] {
  const files: number[] = [];
  const sorted = (nodes: TreeNode[], by: Compare): TreeNode[] =>
    isBreadthFirst ? nodes.toSorted(by) : nodes.toSorted(by).reverse();
  // It is a queue or a stack. Recursion would fail in a deep tree.
  const pending = sorted(roots, byPosition);
  let taken = 0;
  while (taken < pending.length) {
    const node = isBreadthFirst ? pending[taken++]! : pending.pop()!;
    if (node.file !== undefined) files.push(node.file);
    for (const child of sorted(node.children ?? [], compare)) pending.push(child);
  }
  return files;
}

/** The cost of a step backwards, or of one over more than a thousand files. */
const MAX_COST = 10;
/** How much the last step counts against all those before it. */
const WEIGHT_OF_STEP = 0.25;
/** Two orders can agree for a long stretch. A change of order wastes what is loaded, and so needs this lead. */
const MIN_LEAD = 0.5;

/** Returns each order's cost after one more step, given how many files forwards that went in each. */
export function nextCosts(costs: readonly number[], gaps: readonly number[]): number[] {
  return costs.map((cost, order) => {
    const gap = gaps[order]!;
    const stepCost = gap > 0 ? Math.min(Math.log2(gap), MAX_COST) : MAX_COST;
    return cost + WEIGHT_OF_STEP * (stepCost - cost);
  });
}

/** Returns the index of the order to go by, given the one that has been gone by so far. */
export function nextOrder(costs: readonly number[], current: number): number {
  const least = Math.min(...costs);
  return least < costs[current]! - MIN_LEAD ? costs.indexOf(least) : current;
}
