// The peers written in C. `peer fadvise|mincore FILE COUNT` prints the time of one call as JSON,
// from the fastest of 20 batches of COUNT calls.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static double now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static long cached_pages(int fd, size_t size) {
  size_t pages = (size + getpagesize() - 1) / getpagesize();
  unsigned char *flags = malloc(pages);
  void *address = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);
  if (address == MAP_FAILED || mincore(address, size, flags) != 0) exit(1);
  long cached = 0;
  for (size_t i = 0; i < pages; i++) cached += flags[i] & 1;
  munmap(address, size);
  free(flags);
  return cached;
}

int main(int argc, char **argv) {
  int fd = argc == 4 ? open(argv[2], O_RDONLY) : -1;
  if (fd < 0) return 2;
  long count = atol(argv[3]), cached = 0;
  size_t size = lseek(fd, 0, SEEK_END);
  int is_advice = strcmp(argv[1], "fadvise") == 0;
  double best = 1e9;
  for (int batch = 0; batch < 20; batch++) {
    double start = now_ms();
    for (long i = 0; i < count; i++) {
      if (!is_advice) cached = cached_pages(fd, size);
      else if (posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM) != 0) return 1;
    }
    double ms = (now_ms() - start) / count;
    if (ms < best) best = ms;
  }
  printf("{\"ms\": %.9f, \"cpu\": %.9f, \"cached\": %ld}\n", best, best, cached);
  char byte;
  return is_advice && pread(fd, &byte, 1, 0) != 1;
}
