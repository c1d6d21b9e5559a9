import { assertEquals } from "@std/assert";
import { statPath } from "../../src/sys/files/stat.ts";
import { knownStorageOf } from "../../src/sys/files/storage.ts";
import { MiB } from "../support/files.ts";
import { smallDisk, tmpfs } from "../support/mounts.ts";
import { test } from "../support/test.ts";

test("a new mount is not taken for the one whose id it got", ["root", "a quiet machine"], () => {
  using staying = tmpfs();
  {
    using _leaving = tmpfs();
    // This reads the table of all mounts.
    assertEquals(knownStorageOf(statPath(staying.path)), "memory");
  }
  using disk = smallDisk(16 * MiB);
  assertEquals(knownStorageOf(statPath(disk.path)) ?? "disk", "disk");
});
