/** Everything that differs between systems and architectures, as data. */

/** One argument of the raw system call. `Low` and `High` are the halves of a 64-bit value. */
type Word = "fd" | "advice" | `${"offset" | "length"}${"" | "Low" | "High"}`;

/** How to make the call through `syscall()`. */
export interface RawCall {
  readonly symbol: "syscall64" | "syscall32";
  readonly number: number;
  readonly layout: readonly Word[];
}

/** A libc function whose offsets are 64-bit, unless the same libc has the symbol `unless`. */
interface Wrapper {
  readonly symbol: "posix_fadvise" | "posix_fadvise64";
  readonly unless?: "gnu_get_libc_version";
}

/** The numbers needed beyond the call itself, known for 64-bit Linux. */
export interface LinuxNumbers {
  readonly statx: number;
  readonly newfstatat: number;
  readonly getdents64: number;
  readonly renameat2: number;
  readonly preadv2: number;
  readonly pwritev2: number;
  readonly rt_sigprocmask: number;
  readonly memfd_create: number;
  readonly O_NOFOLLOW: number;
  readonly O_TMPFILE: number;
  /** Where these are in `struct stat`, in 32-bit words. `st_gid` follows `st_uid`. */
  readonly stat: { readonly mode: number; readonly uid: number; readonly rdev: number };
}

/** One row of the table. */
export interface Abi {
  readonly libc: string;
  readonly errnoLocation: "__errno_location" | "__error";
  /** `O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC` */
  readonly openFlags: number;
  readonly O_NOATIME: number;
  /** In order of preference. */
  readonly wrappers: readonly Wrapper[];
  readonly raw?: RawCall;
  readonly advice?: { readonly dontneed: number; readonly noreuse: number };
  readonly linux?: LinuxNumbers;
}

// musl takes any name that starts with "libc." to mean itself.
const LINUX = {
  libc: "libc.so.6",
  errnoLocation: "__errno_location",
  openFlags: 0o4000 | 0o400 | 0o2000000,
  O_NOATIME: 0o1000000,
} as const;

const WRAPPERS_64_BIT: readonly Wrapper[] = [{ symbol: "posix_fadvise" }];

// On 32-bit glibc the plain name takes 32-bit offsets. On musl it is 64-bit, and the only name.
const WRAPPERS_32_BIT: readonly Wrapper[] = [
  { symbol: "posix_fadvise64" },
  { symbol: "posix_fadvise", unless: "gnu_get_libc_version" },
];

const C_ARGUMENT_ORDER: readonly Word[] = ["fd", "offset", "length", "advice"];

const GENERIC: LinuxNumbers = {
  statx: 291,
  newfstatat: 79,
  getdents64: 61,
  renameat2: 276,
  preadv2: 286,
  pwritev2: 287,
  rt_sigprocmask: 135,
  memfd_create: 279,
  O_NOFOLLOW: 0o400000,
  O_TMPFILE: 0o20200000,
  stat: { mode: 4, uid: 6, rdev: 8 },
};

const X64: LinuxNumbers = {
  statx: 332,
  newfstatat: 262,
  getdents64: 217,
  renameat2: 316,
  preadv2: 327,
  pwritev2: 328,
  rt_sigprocmask: 14,
  memfd_create: 319,
  O_NOFOLLOW: 0o400000,
  O_TMPFILE: 0o20200000,
  stat: { mode: 6, uid: 7, rdev: 10 },
};

function linux64(number: number, linux?: LinuxNumbers): Abi {
  return {
    ...LINUX,
    wrappers: WRAPPERS_64_BIT,
    raw: { symbol: "syscall64", number, layout: C_ARGUMENT_ORDER },
    linux,
  };
}

function linux32(number: number, layout: readonly Word[]): Abi {
  return { ...LINUX, wrappers: WRAPPERS_32_BIT, raw: { symbol: "syscall32", number, layout } };
}

const FREEBSD: Abi = {
  libc: "libc.so.7",
  errnoLocation: "__error",
  openFlags: 0x4 | 0x8000 | 0x100000,
  O_NOATIME: 0,
  wrappers: WRAPPERS_64_BIT,
};

/** Keyed by `process.platform` and `process.arch`. */
export const ABIS: Readonly<Record<string, Abi>> = {
  "linux-x64": linux64(221, X64),
  // arm64 kept the values that these flags have on 32-bit ARM.
  "linux-arm64": linux64(223, { ...GENERIC, O_NOFOLLOW: 0o100000, O_TMPFILE: 0o20040000 }),
  "linux-riscv64": linux64(223, GENERIC),
  "linux-loong64": linux64(223, GENERIC),
  "linux-ppc64": linux64(233),
  "linux-s390x": { ...linux64(253), advice: { dontneed: 6, noreuse: 7 } },
  // fadvise64_64
  "linux-ia32": linux32(272, [
    "fd",
    "offsetLow",
    "offsetHigh",
    "lengthLow",
    "lengthHigh",
    "advice",
  ]),
  // arm_fadvise64_64: a 64-bit value must start in an even register, so the advice fills the gap.
  "linux-arm": linux32(270, ["fd", "advice", "offsetLow", "offsetHigh", "lengthLow", "lengthHigh"]),
  // The same rule, big-endian.
  "linux-ppc": linux32(254, ["fd", "advice", "offsetHigh", "offsetLow", "lengthHigh", "lengthLow"]),
  "freebsd-x64": FREEBSD,
  "freebsd-arm64": FREEBSD,
};

/** This machine's row, if it has one. */
export const ABI: Abi | undefined = ABIS[`${process.platform}-${process.arch}`];
