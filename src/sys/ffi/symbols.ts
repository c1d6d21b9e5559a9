import type { Signature } from "../../../runtimes/runtime.ts";

/** A C function, and the name that libc exports if that is not its key in the table. */
export interface Declaration extends Signature {
  readonly symbol?: string;
}

// Results that always fit are declared i32, so that no allocation comes between a call and its
// errno. The newer system calls go through syscall(), as musl and older glibc do not wrap them.
const TABLE = {
  /** int posix_fadvise(int fd, off_t offset, off_t len, int advice) */
  posix_fadvise: { parameters: ["i32", "i64", "i64", "i32"], result: "i32" },
  /** int posix_fadvise64(int fd, off64_t offset, off64_t len, int advice) */
  posix_fadvise64: { parameters: ["i32", "i64", "i64", "i32"], result: "i32" },
  /** long syscall(long number, ...) with four 64-bit words */
  syscall64: { symbol: "syscall", parameters: ["i64", "i64", "i64", "i64", "i64"], result: "i32" },
  /** long syscall(long number, ...) with six 32-bit words */
  syscall32: {
    symbol: "syscall",
    parameters: ["i32", "i32", "i32", "i32", "i32", "i32", "i32"],
    result: "i32",
  },
  /** const char *gnu_get_libc_version(void): looked up to recognise glibc, never called */
  gnu_get_libc_version: { parameters: [], result: "i32" },
  /** uid_t geteuid(void) */
  geteuid: { parameters: [], result: "i32" },
  /** size_t confstr(int name, char *out, size_t size) */
  confstr: { parameters: ["i32", "buffer", "i64"], result: "i32" },
  /** int clock_gettime(clockid_t clock, struct timespec *out) */
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
  /** int getrlimit(int resource, struct rlimit *out) */
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  /** int getrusage(int who, struct rusage *out) */
  getrusage: { parameters: ["i32", "buffer"], result: "i32" },
  /** int memfd_create(const char *name, unsigned flags) */
  memfd_create: { symbol: "syscall", parameters: ["i64", "buffer", "i64"], result: "i32" },
  /** int getpagesize(void) */
  getpagesize: { parameters: [], result: "i32" },
  /** int prctl(int option, ...) */
  prctl: { parameters: ["i32", "i64", "i64", "i64", "i64"], result: "i32" },

  /** int openat(int dirfd, const char *path, int flags, mode_t mode) */
  openat: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  /** int openat2(int dirfd, const char *path, struct open_how *how, size_t size) */
  openat2: {
    symbol: "syscall",
    parameters: ["i64", "i64", "buffer", "buffer", "i64"],
    result: "i32",
  },
  /** char *getcwd(char *out, size_t size) */
  getcwd: { parameters: ["buffer", "i64"], result: "i64" },
  /** int close(int fd) */
  close: { parameters: ["i32"], result: "i32" },
  /** int fcntl(int fd, int command, long argument) */
  fcntl: { parameters: ["i32", "i32", "i64"], result: "i32" },
  /** int fcntl(int fd, int command, struct flock *lock) */
  fcntlLock: { symbol: "fcntl", parameters: ["i32", "i32", "buffer"], result: "i32" },
  /** off_t lseek(int fd, off_t offset, int whence) */
  lseek: { parameters: ["i32", "i64", "i32"], result: "i64" },
  /** ssize_t getdents64(int fd, void *entries, size_t size) */
  getdents64: { symbol: "syscall", parameters: ["i64", "i64", "buffer", "i64"], result: "i32" },
  /** ssize_t readlinkat(int dirfd, const char *path, char *out, size_t size) */
  readlinkat: { parameters: ["i32", "buffer", "buffer", "i64"], result: "i32" },
  /** int faccessat(int dirfd, const char *path, int mode, int flags) */
  faccessat: { parameters: ["i32", "buffer", "i32", "i32"], result: "i32" },
  /** int renameat(int fromdir, const char *from, int todir, const char *to) */
  renameat: { parameters: ["i32", "buffer", "i32", "buffer"], result: "i32" },
  /** int renameat2(int fromdir, const char *from, int todir, const char *to, unsigned flags) */
  renameat2: {
    symbol: "syscall",
    parameters: ["i64", "i64", "buffer", "i64", "buffer", "i64"],
    result: "i32",
  },
  /** int linkat(int fromdir, const char *from, int todir, const char *to, int flags) */
  linkat: { parameters: ["i32", "buffer", "i32", "buffer", "i32"], result: "i32" },
  /** int unlinkat(int dirfd, const char *path, int flags) */
  unlinkat: { parameters: ["i32", "buffer", "i32"], result: "i32" },

  /** int statx(int dirfd, const char *path, int flags, unsigned mask, struct statx *out) */
  statx: {
    symbol: "syscall",
    parameters: ["i64", "i64", "buffer", "i64", "i64", "buffer"],
    result: "i32",
  },
  /** int newfstatat(int dirfd, const char *path, struct stat *out, int flags) */
  newfstatat: {
    symbol: "syscall",
    parameters: ["i64", "i64", "buffer", "buffer", "i64"],
    result: "i32",
  },
  /** int statfs(const char *path, struct statfs *out) */
  statfs: { parameters: ["buffer", "buffer"], result: "i32" },
  /** int fstatfs(int fd, struct statfs *out) */
  fstatfs: { parameters: ["i32", "buffer"], result: "i32" },
  /** int ioctl(int fd, unsigned long request, void *argument) */
  ioctl: { parameters: ["i32", "i64", "buffer"], result: "i32" },
  /** int ioctl(int fd, unsigned long request, long argument) */
  ioctlValue: { symbol: "ioctl", parameters: ["i32", "i64", "i64"], result: "i32" },

  /** int fchown(int fd, uid_t owner, gid_t group) */
  fchown: { parameters: ["i32", "i32", "i32"], result: "i32" },
  /** int fchmod(int fd, mode_t mode) */
  fchmod: { parameters: ["i32", "i32"], result: "i32" },
  /** int futimens(int fd, const struct timespec times[2]) */
  futimens: { parameters: ["i32", "buffer"], result: "i32" },
  /** ssize_t flistxattr(int fd, char *names, size_t size) */
  flistxattr: { parameters: ["i32", "buffer", "i64"], result: "i32" },
  /** ssize_t fgetxattr(int fd, const char *name, void *value, size_t size) */
  fgetxattr: { parameters: ["i32", "buffer", "buffer", "i64"], result: "i32" },
  /** ssize_t getxattr(const char *path, const char *name, void *value, size_t size) */
  getxattr: { parameters: ["buffer", "buffer", "buffer", "i64"], result: "i32" },
  /** int fsetxattr(int fd, const char *name, const void *value, size_t size, int flags) */
  fsetxattr: { parameters: ["i32", "buffer", "buffer", "i64", "i32"], result: "i32" },
  /** int fremovexattr(int fd, const char *name) */
  fremovexattr: { parameters: ["i32", "buffer"], result: "i32" },

  /** int cachestat(int fd, struct cachestat_range *range, struct cachestat *out, unsigned flags) */
  cachestat: {
    symbol: "syscall",
    parameters: ["i64", "i64", "buffer", "buffer", "i64"],
    result: "i32",
  },
  /** void *mmap(void *address, size_t length, int prot, int flags, int fd, off_t offset) */
  mmap: { parameters: ["i64", "i64", "i32", "i32", "i32", "i64"], result: "i64" },
  /** void *mremap(void *address, size_t old_length, size_t new_length, int flags) */
  mremap: { parameters: ["i64", "i64", "i64", "i32"], result: "i64" },
  /** int munmap(void *address, size_t length) */
  munmap: { parameters: ["i64", "i64"], result: "i32" },
  /** int madvise(void *address, size_t length, int advice) */
  madvise: { parameters: ["i64", "i64", "i32"], result: "i32" },
  /** int mlock(const void *address, size_t length) */
  mlock: { parameters: ["i64", "i64"], result: "i32" },
  /** int munlock(const void *address, size_t length) */
  munlock: { parameters: ["i64", "i64"], result: "i32" },
  /** int mincore(void *address, size_t length, unsigned char *out) */
  mincore: { parameters: ["i64", "i64", "buffer"], result: "i32" },

  /** ssize_t read(int fd, void *out, size_t size) */
  read: { parameters: ["i32", "buffer", "i64"], result: "i32" },
  /** ssize_t pread(int fd, void *out, size_t size, off_t offset) */
  pread: { parameters: ["i32", "buffer", "i64", "i64"], result: "i32" },
  /** ssize_t sendfile(int to, int from, off_t *offset, size_t size) */
  sendfile: { parameters: ["i32", "i32", "buffer", "i64"], result: "i32" },
  /** ssize_t write(int fd, const void *bytes, size_t size) */
  write: { parameters: ["i32", "buffer", "i64"], result: "i32" },
  /** ssize_t pwrite(int fd, const void *bytes, size_t size, off_t offset) */
  pwrite: { parameters: ["i32", "buffer", "i64", "i64"], result: "i32" },
  /** ssize_t preadv2(int fd, const struct iovec *v, int count, long low, long high, int flags) */
  vectored: { // And pwritev2, which has the same shape.
    symbol: "syscall",
    parameters: ["i64", "i64", "buffer", "i64", "i64", "i64", "i64"],
    result: "i32",
  },
  /** void *memset(void *bytes, int value, size_t size) */
  memset: { parameters: ["buffer", "i32", "i64"], result: "i64" },
  /** int poll(struct pollfd *fds, nfds_t count, int milliseconds) */
  poll: { parameters: ["buffer", "i64", "i32"], result: "i32" },
  /** int sync_file_range(int fd, off_t offset, off_t length, unsigned flags) */
  sync_file_range: { parameters: ["i32", "i64", "i64", "i32"], result: "i32" },
  /** int ftruncate(int fd, off_t length) */
  ftruncate: { parameters: ["i32", "i64"], result: "i32" },
  /** int fdatasync(int fd) */
  fdatasync: { parameters: ["i32"], result: "i32" },
  /** int fsync(int fd) */
  fsync: { parameters: ["i32"], result: "i32" },

  /** int socket(int domain, int type, int protocol) */
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  /** int bind(int fd, const void *address, socklen_t length) */
  bind: { parameters: ["i32", "buffer", "i32"], result: "i32" },
  /** ssize_t sendto(int fd, const void *bytes, size_t size, int flags, void *to, socklen_t length) */
  sendto: { parameters: ["i32", "buffer", "i64", "i32", "buffer", "i32"], result: "i32" },

  /** int sigaction(int signal, NULL, struct sigaction *old) */
  getSigaction: { symbol: "sigaction", parameters: ["i32", "i64", "buffer"], result: "i32" },
  /** int sigaction(int signal, const struct sigaction *action, NULL) */
  setSigaction: { symbol: "sigaction", parameters: ["i32", "buffer", "i64"], result: "i32" },
  /** int rt_sigprocmask(int how, const sigset_t *set, sigset_t *old, size_t size) */
  rt_sigprocmask: {
    symbol: "syscall",
    parameters: ["i64", "i64", "i64", "i64", "i64"],
    result: "i32",
  },
  /** sighandler_t signal(int signal, sighandler_t handler) */
  signal: { parameters: ["i32", "i64"], result: "i64" },
  /** int kill(pid_t pid, int signal) */
  kill: { parameters: ["i32", "i32"], result: "i32" },
  /** int raise(int signal) */
  raise: { parameters: ["i32"], result: "i32" },
  /** int posix_spawnattr_init(posix_spawnattr_t *attributes) */
  posix_spawnattr_init: { parameters: ["buffer"], result: "i32" },
  /** int posix_spawnattr_setflags(posix_spawnattr_t *attributes, short flags) */
  posix_spawnattr_setflags: { parameters: ["buffer", "i32"], result: "i32" },
  /** int posix_spawnattr_setsigdefault(posix_spawnattr_t *attributes, const sigset_t *signals) */
  posix_spawnattr_setsigdefault: { parameters: ["buffer", "buffer"], result: "i32" },
  /** int posix_spawnp(pid_t *pid, const char *file, void *actions, void *attributes, argv, envp) */
  posix_spawnp: {
    parameters: ["buffer", "buffer", "i64", "buffer", "buffer", "buffer"],
    result: "i32",
  },
  /** int execvpe(const char *file, char *const argv[], char *const envp[]) */
  execvpe: { parameters: ["buffer", "buffer", "buffer"], result: "i32" },
  /** int dup2(int fd, int target) */
  dup2: { parameters: ["i32", "i32"], result: "i32" },
  /** int sigprocmask(int how, const sigset_t *set, NULL) */
  sigprocmask: { parameters: ["i32", "buffer", "i64"], result: "i32" },
  /** pid_t waitpid(pid_t pid, int *status, int options) */
  waitpid: { parameters: ["i32", "buffer", "i32"], result: "i32" },
} as const;

/** The name of a declared C function. */
export type SymbolName = keyof typeof TABLE;

/** Every C function that the package calls. Each is bound when a thread first needs it. */
export const SYMBOLS: Readonly<Record<SymbolName, Declaration>> = TABLE;
