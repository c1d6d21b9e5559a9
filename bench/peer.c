// The peer written in C. `peer FILE COUNT` prints the time of one call as JSON,
// from the fastest of 20 batches of COUNT calls.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int argc, char **argv) {
  int fd = argc == 3 ? open(argv[1], O_RDONLY) : -1;
  if (fd < 0) return 2;
  long count = atol(argv[2]);
  double best = 1e9;
  for (int batch = 0; batch < 20; batch++) {
    double start = now_ms();
    for (long i = 0; i < count; i++) {
      if (posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM) != 0) return 1;
    }
    double ms = (now_ms() - start) / count;
    if (ms < best) best = ms;
  }
  printf("{\"ms\": %.9f, \"cpu\": %.9f}\n", best, best);
  char byte;
  return pread(fd, &byte, 1, 0) != 1;
}
