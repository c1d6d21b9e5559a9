// hold_mapping FILE: maps a file, touches every page, says so, and waits to be ended.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

int main(int argc, char **argv) {
  int fd = argc == 2 ? open(argv[1], O_RDONLY) : -1;
  size_t size = lseek(fd, 0, SEEK_END);
  if (mmap(0, size, PROT_READ, MAP_SHARED | MAP_POPULATE, fd, 0) == MAP_FAILED) return 1;
  return write(1, "mapped\n", 7) < 0 || pause();
}
