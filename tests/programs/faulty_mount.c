// faulty_mount FAULTS BACKING MOUNTPOINT: a FUSE server that shows a directory, with some faults.
//
// FAULTS is a list of these words:
//   close     closing a file that was written fails, as on NFS over quota
//   in-order  a write must start where the last one ended, although ftruncate works
//   rename    there is no rename
//   times     times cannot be set
//   hang      every request waits while the file BACKING/hang exists, and is under 20 s old
#define FUSE_USE_VERSION 312
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

static const char *faults;
static int backing;
static off_t written_end[4096];

static int has(const char *fault) { return strstr(faults, fault) != NULL; }
static int result_of(long result) { return result < 0 ? -errno : result; }

// A process that waits for an answer cannot be killed, so a test that fails must still get one.
static void wait_while_hung(void) {
  struct stat hang;
  while (has("hang") && fstatat(backing, "hang", &hang, 0) == 0 && time(NULL) < hang.st_mtime + 20) {
    usleep(2000);
  }
}

static const char *name_of(const char *path) {
  wait_while_hung();
  return path[1] ? path + 1 : ".";
}

static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config) {
  config->use_ino = 1;
  config->hard_remove = 1;
  // Names and pages stay cached, so that only the server's silence can hold a reader up.
  config->kernel_cache = has("hang");
  config->entry_timeout = config->attr_timeout = has("hang") ? 3600 : 0;
  return NULL;
}

static int on_getattr(const char *path, struct stat *stat, struct fuse_file_info *file) {
  return result_of(file ? fstat(file->fh, stat) : fstatat(backing, name_of(path), stat, 0));
}

static int on_statfs(const char *path, struct statvfs *stat) {
  wait_while_hung();
  return result_of(fstatvfs(backing, stat));
}

static int on_create(const char *path, mode_t mode, struct fuse_file_info *file) {
  int fd = openat(backing, name_of(path), file->flags, mode);
  if (fd < 0) return -errno;
  file->fh = fd;
  written_end[fd] = 0;
  return 0;
}

static int on_open(const char *path, struct fuse_file_info *file) {
  return on_create(path, 0, file);
}

static int on_read(const char *path, char *out, size_t size, off_t offset,
                   struct fuse_file_info *file) {
  wait_while_hung();
  return result_of(pread(file->fh, out, size, offset));
}

static int on_write(const char *path, const char *in, size_t size, off_t offset,
                    struct fuse_file_info *file) {
  if (has("in-order") && offset != written_end[file->fh]) return -ESPIPE;
  written_end[file->fh] = offset + size;
  return has("close") ? size : result_of(pwrite(file->fh, in, size, offset));
}

static int on_flush(const char *path, struct fuse_file_info *file) {
  wait_while_hung();
  return has("close") && written_end[file->fh] > 0 ? -EDQUOT : 0;
}

static int on_release(const char *path, struct fuse_file_info *file) { return close(file->fh); }

static int on_truncate(const char *path, off_t size, struct fuse_file_info *file) {
  return file ? result_of(ftruncate(file->fh, size)) : -ENOSYS;
}

static int on_rename(const char *from, const char *to, unsigned flags) {
  if (has("rename")) return -ENOSYS;
  return flags ? -EINVAL : result_of(renameat(backing, name_of(from), backing, name_of(to)));
}

static int on_unlink(const char *path) { return result_of(unlinkat(backing, name_of(path), 0)); }

static int on_chmod(const char *path, mode_t mode, struct fuse_file_info *file) {
  return result_of(fchmodat(backing, name_of(path), mode, 0));
}

static int on_utimens(const char *path, const struct timespec times[2],
                      struct fuse_file_info *file) {
  return has("times") ? -EPERM : result_of(utimensat(backing, name_of(path), times, 0));
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  faults = argv[1];
  backing = open(argv[2], O_RDONLY | O_DIRECTORY);
  struct fuse_operations operations = {
      .init = on_init,         .getattr = on_getattr, .statfs = on_statfs, .create = on_create,
      .open = on_open,         .read = on_read,       .write = on_write,   .flush = on_flush,
      .release = on_release,   .rename = on_rename,   .unlink = on_unlink, .chmod = on_chmod,
      .truncate = on_truncate, .utimens = on_utimens};
  char *arguments[] = {argv[0], argv[3]};
  return fuse_main(2, arguments, &operations, NULL);
}
