// slow_disk BYTES MICROSECONDS MOUNTPOINT: a FUSE server that behaves like a cloud volume.
//
// The file "disk" is held in memory. Each read or write of it takes the given time, and up to 64
// are served at once. The file "peak" gives the most reads that were in flight together since it
// was last read.
#define FUSE_USE_VERSION 312
#include <errno.h>
#include <fuse.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static char *contents;
static off_t capacity;
static useconds_t latency;
static atomic_int reads_in_flight, peak_reads;

static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config) {
  config->direct_io = 1;
  connection->max_background = 256;
  connection->congestion_threshold = 256;
  return NULL;
}

static int on_getattr(const char *path, struct stat *stat, struct fuse_file_info *file) {
  memset(stat, 0, sizeof *stat);
  stat->st_nlink = 1;
  if (strcmp(path, "/") == 0) {
    stat->st_mode = S_IFDIR | 0700;
  } else if (strcmp(path, "/disk") == 0 || strcmp(path, "/peak") == 0) {
    stat->st_mode = S_IFREG | 0600;
    stat->st_size = strcmp(path, "/disk") == 0 ? capacity : 0;
  } else {
    return -ENOENT;
  }
  return 0;
}

static size_t clipped(size_t size, off_t offset) {
  if (offset >= capacity) return 0;
  return offset + size > capacity ? capacity - offset : size;
}

static int on_read(const char *path, char *out, size_t size, off_t offset,
                   struct fuse_file_info *file) {
  if (strcmp(path, "/peak") == 0) {
    return offset > 0 ? 0 : snprintf(out, size, "%d\n", atomic_exchange(&peak_reads, 0));
  }
  int count = ++reads_in_flight;
  if (count > peak_reads) peak_reads = count;
  usleep(latency);
  reads_in_flight--;
  memcpy(out, contents + offset, clipped(size, offset));
  return clipped(size, offset);
}

static int on_write(const char *path, const char *in, size_t size, off_t offset,
                    struct fuse_file_info *file) {
  usleep(latency);
  memcpy(contents + offset, in, clipped(size, offset));
  return clipped(size, offset);
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  capacity = atoll(argv[1]);
  latency = atoi(argv[2]);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  contents = mmap(NULL, capacity, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (contents == MAP_FAILED) return 1;
  struct fuse_operations operations = {
      .init = on_init, .getattr = on_getattr, .read = on_read, .write = on_write};
  char *arguments[] = {argv[0], argv[3], "-o", "max_threads=64"};
  return fuse_main(4, arguments, &operations, NULL);
}
