// main_thread_exits FILE: holds a file open in a process whose main thread has ended.
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

static pthread_t main_thread;

static void *live_on(void *unused) {
  pthread_join(main_thread, NULL);
  puts("ready");
  fflush(stdout);
  for (;;) pause();
}

int main(int argc, char **argv) {
  if (argc != 2 || open(argv[1], O_RDONLY) < 0) return 2;
  pthread_t other;
  main_thread = pthread_self();
  pthread_create(&other, NULL, live_on, NULL);
  pthread_exit(NULL);
}
