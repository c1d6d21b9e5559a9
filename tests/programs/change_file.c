// change_file FILE SEED CHANGES: changes a file at random, until it is ended. CHANGES is "append",
// or "all" to truncate it, punch holes in it and replace it as well.
// Whatever it writes, the byte at offset N is 1 + N % 251, and so never zero.
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_WRITE 200000
#define MAX_SIZE (1 << 28)

static char pattern[MAX_WRITE + 251];

static void append(int fd, int size) {
  off_t end = lseek(fd, 0, SEEK_END);
  if (end < MAX_SIZE && write(fd, pattern + end % 251, size) < 0) exit(1);
}

int main(int argc, char **argv) {
  if (argc != 4) return 2;
  for (size_t i = 0; i < sizeof pattern; i++) pattern[i] = 1 + i % 251;
  char next[4096];
  snprintf(next, sizeof next, "%s.next", argv[1]);
  int fd = open(argv[1], O_WRONLY | O_CREAT | O_TRUNC, 0644);
  int only_appends = strcmp(argv[3], "append") == 0;
  srand(atoi(argv[2]));
  for (int i = 0; i < 5; i++) append(fd, MAX_WRITE);
  if (write(1, "ready\n", 6) < 0) return 1;

  for (;; usleep(rand() % 1000)) {
    off_t size = lseek(fd, 0, SEEK_END);
    int choice = only_appends ? 99 : rand() % 100;
    if (choice < 3) {
      if (ftruncate(fd, rand() % (size + 1)) < 0) return 1;
    } else if (choice < 10) {
      fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, rand() % (size + 1), MAX_WRITE);
    } else if (choice < 12) {
      close(fd);
      fd = open(next, O_WRONLY | O_CREAT | O_TRUNC, 0644);
      append(fd, MAX_WRITE);
      rename(next, argv[1]);
    } else {
      append(fd, 1 + rand() % (only_appends ? 300 : MAX_WRITE / 4));
    }
  }
}
