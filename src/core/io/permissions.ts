/**
 * Gives a temporary file the owner and the permissions of its model. The model is the source of a
 * copy if that is a regular file, and otherwise the file that is being replaced. Where the model's
 * group or ACL cannot be kept, the permissions are narrowed, so that nobody gains access.
 */
import type { Buffer } from "node:buffer";
import { check, hasCode, ignoreErrors, isError } from "../../sys/errno.ts";
import { type FileSystem, LIBC_FILE_SYSTEM } from "../../sys/file_system.ts";
import type { FileTimes, Stat } from "../../sys/stat.ts";
import { getAttribute, listAttributes, removeAttribute, setAttribute } from "../../sys/xattr.ts";
import { ACL_ATTRIBUTE, aclPermissions, setAclPermissions } from "./acl.ts";
import type { Destination } from "./destination.ts";

/** The source of a copy, as it was when the copy began. */
export interface CopySource {
  readonly fd: number;
  readonly stat: Stat;
  readonly times: FileTimes;
  /** Whether to keep its times, its extended attributes and its owner. */
  readonly preserve?: boolean;
}

interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** The permissions of a file's group, and of everyone else, as three bits each. */
interface Access {
  readonly group: number;
  readonly other: number;
}

const READ = 4;
const EXECUTE = 1;
const OWNER_BITS = 0o700;
const STICKY_BIT = 0o1000;
const SET_GID_BIT = 0o2000;
const SET_UID_BIT = 0o4000;

/** Without libc, ACLs cannot be seen. */
function readAcl(fs: FileSystem, file: number | string): Buffer | undefined {
  return fs === LIBC_FILE_SYSTEM ? getAttribute(file, ACL_ATTRIBUTE) : undefined;
}

/** Returns the ACL of the file that is being replaced. If that has gone, so has its ACL. */
function readReplacedAcl(fs: FileSystem, { path }: Destination): Buffer | undefined | "gone" {
  try {
    return readAcl(fs, path!);
  } catch (error) {
    if (hasCode(error, "ENOENT")) return "gone";
    throw error;
  }
}

/** With an ACL, the group's bits in the mode are only a mask on its entries. */
function groupBitsOf({ mode }: Stat): number {
  return mode >> 3 & 7;
}

function accessOf(stat: Stat, acl: Buffer | undefined | "gone"): Access {
  // An ACL that can no longer be read may have shut anyone out.
  if (acl === "gone") return { group: 0, other: 0 };
  const allowedByAcl = acl ? aclPermissions(acl, "owningGroup")[0]! : 7;
  return { group: groupBitsOf(stat) & allowedByAcl, other: stat.mode & 7 };
}

function wantedOwner(
  destination: Destination,
  model: Stat,
  access: Access,
  preserve = false,
): Owner {
  if (preserve) return model;
  if (destination.replaced) return destination.replaced;
  const { uid, gid } = destination.stat;
  // The group matters only if it is treated differently from everyone else.
  return { uid, gid: access.group === access.other ? gid : model.gid };
}

/** Changes as much of the owner as is allowed, and returns the owner that the file then has. */
function changeOwner(
  fs: FileSystem,
  { fd, stat, temporaryPath }: Destination,
  wanted: Owner,
): Owner {
  if (wanted.uid === stat.uid && wanted.gid === stat.gid) return stat;
  ignoreErrors(() => fs.chown(fd, temporaryPath!, -1, wanted.gid));
  if (wanted.uid !== stat.uid) ignoreErrors(() => fs.chown(fd, temporaryPath!, wanted.uid, -1));
  return fs.statFd(fd);
}

/** Another group gets only what it had anyway, and the model's group now counts among the others. */
function narrowForGroup(
  fs: FileSystem,
  destination: Destination,
  gid: number,
  access: Access,
): Access {
  const { replaced } = destination;
  let had = access.other;
  if (replaced?.gid === gid) had |= accessOf(replaced, readReplacedAcl(fs, destination)).group;
  // Whoever can read a program can run a copy of it anyway.
  if (had & READ) had |= EXECUTE;
  return { group: access.group & had, other: access.other & access.group };
}

/** An ACL that cannot be kept may have shut someone out, who would now be in the group or other. */
function narrowForLostAcl(acl: Buffer, mask: number, { group, other }: Access): Access {
  const named = [...aclPermissions(acl, "namedUser"), ...aclPermissions(acl, "namedGroup")];
  for (const permissions of named) {
    group &= permissions;
    other &= permissions & mask;
  }
  return { group, other };
}

/** Gives the file the model's ACL, or none. Returns the access that its mode is then to have. */
function applyAcl(
  fs: FileSystem,
  fd: number,
  model: Stat,
  acl: Buffer | undefined,
  access: Access,
): Access {
  if (acl) {
    setAclPermissions(acl, "owningGroup", access.group);
    setAclPermissions(acl, "other", access.other);
    const isKept = setAttribute(fd, ACL_ATTRIBUTE, acl) === 0;
    if (isKept) return { group: groupBitsOf(model), other: access.other };
  }
  // An ACL that the file has inherited from its directory would let others in.
  if (readAcl(fs, fd)) check(removeAttribute(fd, ACL_ATTRIBUTE), "fremovexattr");
  return acl ? narrowForLostAcl(acl, groupBitsOf(model), access) : access;
}

function copyAttributes(from: number, to: number): void {
  for (const name of listAttributes(from)) {
    const value = name === ACL_ATTRIBUTE ? undefined : getAttribute(from, name);
    if (!value) continue;
    const result = setAttribute(to, name, value);
    // As with `cp -a`, one that the destination cannot hold, or that only root may set, is left out.
    if (!isError(result, "EOPNOTSUPP", "EPERM", "EACCES")) check(result, "fsetxattr");
  }
}

/** A set-id bit is kept only with the model's own id, or it would lend another user's powers. */
function specialBitsToKeep(model: Stat, { uid, gid }: Owner): number {
  return STICKY_BIT | (uid === model.uid ? SET_UID_BIT : 0) | (gid === model.gid ? SET_GID_BIT : 0);
}

function changeMode(fs: FileSystem, { fd, temporaryPath }: Destination, mode: number): void {
  try {
    fs.chmod(fd, temporaryPath!, mode);
  } catch (error) {
    // File systems such as FAT have no modes.
    if (!hasCode(error, "EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS")) throw error;
  }
}

/** Makes a temporary file like its model. A file that is written in place is left as it is. */
export function applyPermissions(
  fs: FileSystem,
  destination: Destination,
  from?: CopySource,
): void {
  const { fd, temporaryPath, replaced } = destination;
  const source = from?.stat.kind === "file" ? from : undefined;
  const model = source?.stat ?? replaced;
  if (temporaryPath === undefined || !model) return;

  const acl = source ? readAcl(fs, source.fd) : readReplacedAcl(fs, destination);
  let access = accessOf(model, acl);
  const wanted = wantedOwner(destination, model, access, source?.preserve);
  const owner = changeOwner(fs, destination, wanted);
  if (owner.gid !== model.gid) access = narrowForGroup(fs, destination, owner.gid, access);
  if (source?.preserve && fs === LIBC_FILE_SYSTEM) copyAttributes(source.fd, fd);
  access = applyAcl(fs, fd, model, acl === "gone" ? undefined : acl, access);

  const keptBits = OWNER_BITS | (source ? specialBitsToKeep(model, owner) : 0);
  changeMode(fs, destination, model.mode & keptBits | access.group << 3 | access.other);
  if (source?.preserve) fs.setTimes(fd, temporaryPath, source.times);
}
