/** Tells whether two names or descriptors lead to the same file. */

/** Equal for two names of the same data, and only for those. */
export interface Identity {
  /** As `st_dev`. For a block device it is -1, and the inode is the device's own number. */
  readonly device: number;
  /** The inode number is in halves, because it may not fit in a double. */
  readonly inodeHigh: number;
  readonly inodeLow: number;
}

/** Returns only the identity of a larger record. */
export function identityOf({ device, inodeHigh, inodeLow }: Identity): Identity {
  return { device, inodeHigh, inodeLow };
}

/** Returns a file's identity as a key for a map. */
export function keyOf({ device, inodeHigh, inodeLow }: Identity): string {
  return `${device}:${inodeHigh}:${inodeLow}`;
}

/** Returns the inode number, rounded if it is above 2⁵³. */
export function inodeOf({ inodeHigh, inodeLow }: Identity): number {
  return inodeHigh * 2 ** 32 + inodeLow;
}

/** Whether two identities are of the same file. */
export function isSameFile(a: Identity, b: Identity): boolean {
  return a.device === b.device && a.inodeLow === b.inodeLow && a.inodeHigh === b.inodeHigh;
}

/** Joins a major and a minor number, as in `st_dev`. */
export function makedev(major: number, minor: number): number {
  return (minor >>> 8) * 2 ** 20 + major * 256 + (minor & 0xff);
}

/** Whether a file system has no block device of its own, as is so for a network file system. */
export function isAnonymousDevice(device: number): boolean {
  const major = device >> 8 & 0xfff;
  return major === 0;
}
