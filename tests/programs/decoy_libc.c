// Stands in the working directory as libc.so.6, and ends any process that loads it.
__attribute__((constructor)) static void loaded(void) { __builtin_trap(); }
