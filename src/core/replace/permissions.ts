/**
 * Gives a new file the owner and the permissions of its model. The model is the source of a
 * copy if that is a regular file, and otherwise the file that is being replaced. Where the model's
 * group or ACL cannot be kept, the permissions are narrowed, so that nobody gains access.
 */
import type { Buffer } from "node:buffer";
import {
  check,
  hasCode,
  ignoreErrors,
  isError,
  type SerializedError,
  serializeError,
} from "../../sys/errno.ts";
import { type FileSystem, LIBC_FILE_SYSTEM } from "../../sys/files/file_system.ts";
import type { FileTimes, Stat } from "../../sys/files/stat.ts";
import {
  getAttribute,
  listAttributes,
  removeAttribute,
  setAttribute,
} from "../../sys/files/xattr.ts";
import { closeFile, openForReading } from "../../sys/locks/user_file.ts";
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

/** A file's ACL, if it has one. Some mounts fail whenever they are asked, as rclone's does. */
type Acl = Buffer | "none" | "unreadable" | "gone";

/** Without libc, ACLs cannot be seen. */
function readAcl(fs: FileSystem, file: number | string): Acl {
  if (fs !== LIBC_FILE_SYSTEM) return "none";
  try {
    return getAttribute(file, ACL_ATTRIBUTE) ?? "none";
  } catch (error) {
    return hasCode(error, "ENOENT") ? "gone" : "unreadable";
  }
}

/** Returns the ACL of the file that is being replaced. */
function readReplacedAcl(fs: FileSystem, { path }: Destination): Acl {
  const byPath = readAcl(fs, path!);
  // Without /proc, a name in a held directory can be opened, but not asked for its attributes.
  const fd = byPath === "gone" ? ignoreErrors(() => openForReading(path!)) : undefined;
  if (fd === undefined) return byPath;
  const acl = readAcl(fs, fd);
  closeFile(fd);
  return acl;
}

/** With an ACL, the group's bits in the mode are only a mask on its entries. */
function groupBitsOf({ mode }: Stat): number {
  return mode >> 3 & 7;
}

/** Where there may be an ACL that cannot be seen, the group gets no more than everyone has. */
function narrowForUnseenAcl({ group, other }: Access): Access {
  return { group: group & other, other };
}

function accessOf(stat: Stat, acl: Acl): Access {
  const byMode = { group: groupBitsOf(stat), other: stat.mode & 7 };
  if (acl === "none") return byMode;
  if (acl === "unreadable") return narrowForUnseenAcl(byMode);
  // An ACL that has gone with its file may have shut anyone out.
  if (acl === "gone") return { group: 0, other: 0 };
  return { group: byMode.group & aclPermissions(acl, "owningGroup")[0]!, other: byMode.other };
}

/** The name that the file has now. */
function currentPath({ temporaryPath, path }: Destination): string {
  return temporaryPath ?? path!;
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
function changeOwner(fs: FileSystem, destination: Destination, wanted: Owner): Owner {
  const { fd, stat } = destination;
  const path = currentPath(destination);
  if (wanted.uid === stat.uid && wanted.gid === stat.gid) return stat;
  ignoreErrors(() => fs.chown(fd, path, -1, wanted.gid));
  if (wanted.uid !== stat.uid) ignoreErrors(() => fs.chown(fd, path, wanted.uid, -1));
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
  const mayHaveAcl = readAcl(fs, fd) !== "none" && removeAttribute(fd, ACL_ATTRIBUTE) !== 0;
  if (mayHaveAcl) access = narrowForUnseenAcl(access);
  return acl ? narrowForLostAcl(acl, groupBitsOf(model), access) : access;
}

function copyAttributes(from: number, to: number): void {
  // A mount that has no attributes may say so with any error.
  for (const name of ignoreErrors(() => listAttributes(from)) ?? []) {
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

/** Returns false if that is refused. File systems such as FAT have no modes. */
function changeMode(fs: FileSystem, destination: Destination, mode: number): boolean {
  try {
    fs.chmod(destination.fd, currentPath(destination), mode);
    return true;
  } catch (error) {
    if (!hasCode(error, "EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS")) throw error;
    return false;
  }
}

/** Runs a step that preserves something, and returns its failure, which says what that was. */
function tryToKeep(what: string, step: () => void): SerializedError | undefined {
  try {
    step();
    return undefined;
  } catch (thrown) {
    const error = serializeError(thrown);
    return {
      ...error,
      message: `it was copied, but its ${what} could not be kept: ${error.message}`,
    };
  }
}

/** An old file that is written in place keeps its own permissions, unless the source's are asked for. */
function takesPermissions(
  { temporaryPath, isNewCopy, stat }: Destination,
  preserve = false,
): boolean {
  if (temporaryPath !== undefined) return true;
  return isNewCopy !== undefined && stat.kind === "file" && (isNewCopy || preserve);
}

/** Makes a file like its model. Returns the failure to report if something could not be preserved. */
export function applyPermissions(
  fs: FileSystem,
  destination: Destination,
  from?: CopySource,
): SerializedError | undefined {
  const { fd, stat, replaced } = destination;
  const source = from?.stat.kind === "file" ? from : undefined;
  const model = source?.stat ?? replaced;
  if (!model || !takesPermissions(destination, source?.preserve)) return undefined;
  const path = currentPath(destination);

  const acl = source ? readAcl(fs, source.fd) : readReplacedAcl(fs, destination);
  let access = accessOf(model, acl);
  const wanted = wantedOwner(destination, model, access, source?.preserve);
  const owner = changeOwner(fs, destination, wanted);
  // Without CAP_FOWNER, a file that has been given away cannot be changed. It is given away last.
  const isOutOfReach = owner.uid !== stat.uid &&
    !changeMode(fs, destination, stat.mode & OWNER_BITS);
  if (isOutOfReach) fs.chown(fd, path, stat.uid, -1);

  if (owner.gid !== model.gid) access = narrowForGroup(fs, destination, owner.gid, access);
  let notKept: SerializedError | undefined;
  if (source?.preserve && fs === LIBC_FILE_SYSTEM) {
    notKept = tryToKeep("extended attributes", () => copyAttributes(source.fd, fd));
  }
  access = applyAcl(fs, fd, model, typeof acl === "string" ? undefined : acl, access);
  const specialBits = source && !isOutOfReach ? specialBitsToKeep(model, owner) : 0;
  changeMode(
    fs,
    destination,
    model.mode & (OWNER_BITS | specialBits) | access.group << 3 | access.other,
  );
  if (source?.preserve) {
    notKept = tryToKeep("times", () => fs.setTimes(fd, path, source.times)) ?? notKept;
  }

  if (isOutOfReach) fs.chown(fd, path, owner.uid, -1);
  return notKept;
}
