// What Debian's libstdc++ and libgcc_s want from glibc and musl lacks: enough for Bun's musl build
// to load. None of it is on the path of the code under test.
char __libc_single_threaded;
int __cpu_model[4];
int __cpu_indicator_init(void) { return 0; }
int __cxa_thread_atexit_impl(void) { return 0; }
int _dl_find_object(void) { return -1; }
void arc4random(void) { __builtin_trap(); }
void __strftime_l(void) { __builtin_trap(); }
