// fail_call CALL ERRNO COMMAND...: runs a command under a seccomp filter that fails one call.
// An ERRNO of "kill" ends the process instead.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static const struct {
  const char *name;
  int number;
  // If it is not 0, the call fails only with this as its third argument.
  int third;
} CALLS[] = {
    {"cachestat", 451},
    {"fadvise64", SYS_fadvise64},
    {"fdatasync", SYS_fdatasync},
    {"fgetxattr", SYS_fgetxattr},
    {"openat2", 437},
    {"linkat", SYS_linkat},
    {"populate_read", SYS_madvise, 22},
    {"mincore", SYS_mincore},
    {"statx", SYS_statx},
    {"preadv2", SYS_preadv2},
    {"sync_file_range", SYS_sync_file_range},
};

int main(int argc, char **argv) {
  for (size_t i = 0; argc > 3 && i < sizeof CALLS / sizeof *CALLS; i++) {
    if (strcmp(argv[1], CALLS[i].name) != 0) continue;
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, CALLS[i].number, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, CALLS[i].third, 0, CALLS[i].third != 0),
        BPF_STMT(BPF_RET | BPF_K, argv[2][0] == 'k' ? SECCOMP_RET_KILL_PROCESS
                                                    : SECCOMP_RET_ERRNO | atoi(argv[2])),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0) {
      execvp(argv[3], argv + 3);
    }
    perror("fail_call");
    return 1;
  }
  fputs("usage: fail_call CALL ERRNO COMMAND...\n", stderr);
  return 2;
}
