/**
 * POSIX access control lists, as the kernel stores them in an extended attribute: a version of
 * 4 bytes, then entries of 8 bytes, each with a tag, the permissions and an id.
 */
import type { Buffer } from "node:buffer";

/** The name of that attribute. */
export const ACL_ATTRIBUTE = "system.posix_acl_access";

const HEADER_BYTES = 4;
const ENTRY_BYTES = 8;
const PERMISSIONS_OFFSET = 2;
const TAGS = { namedUser: 0x02, owningGroup: 0x04, namedGroup: 0x08, other: 0x20 };

type Tag = keyof typeof TAGS;

function permissionOffsets(acl: Buffer, tag: Tag): number[] {
  const offsets: number[] = [];
  for (let entry = HEADER_BYTES; entry < acl.length; entry += ENTRY_BYTES) {
    if (acl[entry] === TAGS[tag]) offsets.push(entry + PERMISSIONS_OFFSET);
  }
  return offsets;
}

/** Returns the permissions, as three bits, of each entry with a tag. */
export function aclPermissions(acl: Buffer, tag: Tag): number[] {
  return permissionOffsets(acl, tag).map((offset) => acl[offset]!);
}

/** Sets the permissions of each entry with a tag. */
export function setAclPermissions(acl: Buffer, tag: Tag, permissions: number): void {
  for (const offset of permissionOffsets(acl, tag)) acl[offset] = permissions;
}
