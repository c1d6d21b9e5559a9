// Prints how many pages of the files under some directories the kernel has reclaimed. It keeps a
// record of each such page, which cachestat counts. DONTNEED leaves no record.
#define _GNU_SOURCE
#include <fcntl.h>
#include <ftw.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/vfs.h>
#include <unistd.h>

#define SYS_CACHESTAT 451
#define OVERLAYFS 0x794c7630
#define MAX_READ_MIB 512

static uint64_t reclaimed;

static int add_file(const char *path, const struct stat *stat, int type, struct FTW *place) {
  uint64_t range[2] = {0, 0};
  struct { uint64_t cached, dirty, writeback, evicted, recently_evicted; } counts;
  int fd = S_ISREG(stat->st_mode) ? open(path, O_RDONLY | O_NONBLOCK) : -1;
  if (fd < 0) return 0;
  if (syscall(SYS_CACHESTAT, fd, range, &counts, 0) == 0) reclaimed += counts.evicted;
  // On overlayfs cachestat sees nothing. Reading turns the records into refaults, which the caller counts.
  static char buffer[1 << 20];
  struct statfs system;
  if (fstatfs(fd, &system) == 0 && system.f_type == OVERLAYFS) {
    for (int count = 0; count < MAX_READ_MIB && read(fd, buffer, sizeof buffer) > 0; count++) continue;
  }
  close(fd);
  return 0;
}

int main(int count, char **directories) {
  for (int index = 1; index < count; index++) nftw(directories[index], add_file, 16, FTW_PHYS);
  printf("%lu\n", reclaimed);
}
