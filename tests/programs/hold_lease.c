// Takes a write lease on a file, as a file server would, and gives it up 300 ms after it is asked.
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
  sigset_t asked;
  int signal, fd = open(argv[argc - 1], O_RDWR);
  sigemptyset(&asked);
  sigaddset(&asked, SIGIO);
  sigprocmask(SIG_BLOCK, &asked, NULL);
  if (fcntl(fd, F_SETLEASE, F_WRLCK) != 0) return 1;
  puts("held");
  fflush(stdout);
  sigwait(&asked, &signal);
  usleep(300000);
  return 0;
}
