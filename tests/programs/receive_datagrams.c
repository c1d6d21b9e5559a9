// receive_datagrams ADDRESS: prints what is sent to a Unix datagram socket, as systemd would get it.
// An ADDRESS that starts with @ is in the abstract namespace.
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

int main(int argc, char **argv) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  if (argc != 2) return 2;
  strncpy(address.sun_path, argv[1], sizeof address.sun_path - 1);
  if (argv[1][0] == '@') address.sun_path[0] = 0;
  int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
  socklen_t length = offsetof(struct sockaddr_un, sun_path) + strlen(argv[1]);
  if (bind(fd, (struct sockaddr *)&address, length) < 0 || write(1, "ready\n", 6) < 0) return 1;
  char message[4096];
  for (ssize_t size; (size = read(fd, message, sizeof message)) > 0;) {
    if (write(1, message, size) < 0) return 1;
  }
}
