/** Gives a new file its owner and rights, without opening it to anyone who was shut out. */
import type { Buffer } from "node:buffer";
import { getAttribute, listAttributes, setAttribute } from "../../sys/xattr.ts";
import { attempt, check, hasCode, isError } from "../../sys/errno.ts";
import { type Files, LIBC_FILES } from "../../sys/file_system.ts";
import type { Stat } from "../../sys/stat.ts";
import type { Destination } from "./destination.ts";

/** The source of a copy. */
export interface Original {
  readonly fd: number;
  readonly stat: Stat;
  /** Whether to keep its times, its attributes and its owner. */
  readonly preserve?: boolean;
}

const ACL = "system.posix_acl_access";
/** An ACL is a version of 4 bytes, then entries of 8: a tag, the rights and an id. */
const TAG = { user: 0x02, owningGroup: 0x04, group: 0x08, other: 0x20 };
const [READ, EXECUTE] = [4, 1];

/** Where the rights of the entries with these tags are. */
function entriesOf(acl: Buffer, ...tags: number[]): number[] {
  const places: number[] = [];
  for (let at = 4; at < acl.length; at += 8) if (tags.includes(acl[at]!)) places.push(at + 2);
  return places;
}

/** With an ACL, the group's bits in the mode are only a mask. */
function groupRights({ mode }: Stat, acl: Buffer | undefined): number {
  return mode >> 3 & 7 & (acl ? acl[entriesOf(acl, TAG.owningGroup)[0]!]! : 7);
}

function copyAttributes(from: number, to: number): void {
  for (const name of listAttributes(from).filter((name) => name !== ACL)) {
    const value = getAttribute(from, name);
    const result = value ? setAttribute(to, name, value) : 0;
    // As with `cp -a`, one that the destination cannot hold, or that only root may set, is left.
    if (!isError(result, "EOPNOTSUPP", "EPERM", "EACCES")) check(result, "fsetxattr");
  }
}

/** Makes a temporary file like its regular source, or else like the file that it will replace. */
export function dress(files: Files, destination: Destination, original?: Original): void {
  const { fd, temporary, path, old } = destination;
  const source = original?.stat.kind === "file" ? original : undefined;
  const model = source?.stat ?? old;
  if (temporary === undefined || !model) return;
  const aclOf = (file: number | string): Buffer | undefined =>
    files === LIBC_FILES ? getAttribute(file, ACL) : undefined;
  const acl = aclOf(source?.fd ?? path!);
  let group = groupRights(model, acl);
  let other = model.mode & 7;

  let { uid, gid } = destination.stat;
  const owner = source?.preserve ? model : old ?? { uid, gid: group === other ? gid : model.gid };
  if (owner.uid !== uid || owner.gid !== gid) {
    attempt(() => files.chown(fd, temporary, -1, owner.gid));
    if (owner.uid !== uid) attempt(() => files.chown(fd, temporary, owner.uid, -1));
    ({ uid, gid } = files.statFd(fd));
  }
  if (gid !== model.gid) {
    // Another group gets only what it had anyway, and the model's own now count as others.
    const had = other | (old?.gid === gid ? groupRights(old, aclOf(path!)) : 0);
    [group, other] = [group & (had & READ ? had | EXECUTE : had), other & group];
  }
  if (source?.preserve && files === LIBC_FILES) copyAttributes(source.fd, fd);

  if (acl) {
    acl[entriesOf(acl, TAG.owningGroup)[0]!] = group;
    acl[entriesOf(acl, TAG.other)[0]!] = other;
  }
  const mask = model.mode >> 3 & 7;
  if (acl && setAttribute(fd, ACL, acl) === 0) group = mask;
  else {
    // An ACL that cannot be kept may have shut someone out, and one from the folder lets others in.
    for (const at of acl ? entriesOf(acl, TAG.user, TAG.group) : []) {
      [group, other] = [group & acl![at]!, other & acl![at]! & mask];
    }
    if (aclOf(fd)) check(setAttribute(fd, ACL, undefined), "fremovexattr");
  }

  // Set-id bits would lend the rights of whoever owns the copy.
  const setId = (uid === model.uid ? 0o4000 : 0) | (gid === model.gid ? 0o2000 : 0);
  try {
    const kept = model.mode & (source ? 0o1700 | setId : 0o700);
    files.chmod(fd, temporary, kept | group << 3 | other);
  } catch (error) {
    // File systems such as FAT have no modes.
    if (!hasCode(error, "EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS")) throw error;
  }
  if (source?.preserve) files.setTimes(fd, temporary, model);
}
