// paced_reader read|pread FILE: reads a file at 250 MiB/s, and prints how much came from the disk.
#include <fcntl.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

int main(int argc, char **argv) {
  static char block[1 << 20];
  int fd = argc == 3 ? open(argv[2], O_RDONLY) : -1;
  for (long at = 0, size = 1; size > 0; at += size, usleep(3700)) {
    size = argv[1][0] == 'p' ? pread(fd, block, sizeof block, at) : read(fd, block, sizeof block);
  }
  struct rusage usage;
  getrusage(RUSAGE_SELF, &usage);
  printf("%ld\n", usage.ru_inblock * 512);
}
