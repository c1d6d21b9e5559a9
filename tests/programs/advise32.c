// Advises standard input from a 32-bit program, in one of two ways:
//   advise32 libc OFFSET LENGTH ADVICE
//   advise32 raw NUMBER WORD WORD WORD WORD WORD WORD
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char **argv) {
  if (argc == 5 && strcmp(argv[1], "libc") == 0) {
    return posix_fadvise64(0, atoll(argv[2]), atoll(argv[3]), atoi(argv[4]));
  }
  if (argc != 9) return 2;
  long w[7];
  for (int i = 0; i < 7; i++) w[i] = atol(argv[i + 2]);
  return syscall(w[0], w[1], w[2], w[3], w[4], w[5], w[6]) != 0;
}
