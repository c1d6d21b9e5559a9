import { assertEquals } from "@std/assert";
import { selectVariant } from "../../src/sys/cache/fadvise.ts";
import { ABIS } from "../../src/sys/ffi/abi.ts";
import { fincore, MiB, opened, PAGE, warmFile } from "../support/files.ts";
import { compiled, evaluate, output, THREADS, traced, urlOf } from "../support/processes.ts";
import { assertPages } from "../support/reclaim.ts";
import { test } from "../support/test.ts";

const pick = (system, ...symbols) => selectVariant(ABIS[system], (name) => symbols.includes(name));

test("the variant follows what libc offers", () => {
  const glibc = ["posix_fadvise", "posix_fadvise64", "gnu_get_libc_version"];
  assertEquals(pick("linux-x64", ...glibc).symbol, "posix_fadvise");
  assertEquals(pick("freebsd-x64", "posix_fadvise").symbol, "posix_fadvise");
  assertEquals(pick("linux-arm", ...glibc).symbol, "posix_fadvise64");
  assertEquals(pick("linux-arm", "posix_fadvise", "syscall32").symbol, "posix_fadvise");
  assertEquals(pick("linux-ia32", glibc[0], glibc[2], "syscall32").symbol, "syscall32");
  assertEquals(pick("linux-x64"), undefined);
  assertEquals(pick("freebsd-x64", "syscall64"), undefined);
});

test("big-endian 32-bit PowerPC gets the advice second and the high halves first", () => {
  const words = pick("linux-ppc", "syscall32").words(9, 2 ** 32 + 5, 3n * 2n ** 32n + 7n, 4);
  assertEquals(words, [254, 9, 4, 1, 5, 3, 7]);
});

test("s390x has its own values for DONTNEED and NOREUSE", () => {
  const values = evaluate(
    `
    Object.defineProperty(process, "arch", { value: "s390x" });
    const { ABI } = await import("${urlOf("src/sys/ffi/abi.ts")}");
    const { ADVICE } = await import("${urlOf("src/sys/cache/fadvise.ts")}");
    return [ABI.raw.number, ADVICE.willneed, ADVICE.dontneed, ADVICE.noreuse];`,
    { entry: "node:os" },
  );
  assertEquals(values, [253, 3, 6, 7]);
});

test("with no wrapper in libc, the raw call works on both threads", ["strace"], () => {
  using file = warmFile(4 * MiB);
  // Asking libc for a name that it lacks is the same to the package as a libc without the function.
  const body = `
    const { SYMBOLS } = await import("${urlOf("src/sys/ffi/symbols.ts")}");
    const { variant } = await import("${urlOf("src/sys/cache/fadvise.ts")}");
    SYMBOLS.posix_fadvise.symbol = "no_such_function";
    ${THREADS}
    function lacking(program) {
      const changed = program.replace('posix_fadvise:{', '$&symbol:"no_such_function",');
      globalThis.wasPatched ||= changed !== program;
      return changed;
    }
    // The program is an argument of the constructor, or comes in the first message.
    threads.Worker = class extends threads.Worker {
      constructor(program, options) { super(lacking(program), options); }
      postMessage([first, ...rest], transfer) { super.postMessage([lacking(first), ...rest], transfer); }
    };
    const fd = fs.openSync("${file.path}");
    lib.posixFadvise(fd, 2 ** 32 + 5, 2n ** 62n + 1n, lib.POSIX_FADV_RANDOM);
    const { code } = await failure(() => lib.fadvise(9999, "willneed"));
    fs.readFileSync("${file.path}"); // Pages may have been reclaimed during an emulated start.
    await lib.fadvise(fd, "dontneed", { offset: ${2 * MiB}, length: 2 ** 33 });
    return [wasPatched && variant().symbol, lib.isSupported(), lib.posixFadvise(-1, 0, 0, 0), code];`;
  const calls = traced("fadvise64", (prefix) => {
    assertEquals(evaluate(body, { prefix }), ["syscall64", true, 9, "EBADF"]);
  });
  assertEquals(calls.filter((line) => line.endsWith("= 0")).map(argumentsOf).sort(), [
    "2097152, 8589934592, POSIX_FADV_DONTNEED",
    "4294967301, 4611686018427387905, POSIX_FADV_RANDOM",
  ]);
  assertPages(fincore(file.path), 2 * MiB / PAGE);
});

function argumentsOf(line) {
  return line.match(/\(\d+, (.*)\)/)[1];
}

for (
  const [system, compiler, qemu] of [
    ["linux-arm", "arm-linux-gnueabihf-gcc", "qemu-arm-static"],
    ["linux-ia32", "i686-linux-gnu-gcc", "qemu-i386-static"],
  ]
) {
  test(`the ${system} words reach the kernel as libc's do`, [compiler, qemu, "strace"], () => {
    using file = warmFile(PAGE);
    using input = opened(file.path);
    const program = compiled("advise32", compiler, "-static");
    const seen = (...args) =>
      traced("fadvise64", (prefix) => {
        const command = [...prefix, qemu, program, ...args.map(String)];
        output(command, { stdio: [input.fd, "pipe", "pipe"] });
      }).map(argumentsOf);
    const { words } = pick(system, "syscall32");
    for (
      const [offset, length, advice, name] of [
        [2 ** 31, 2 ** 32 + 5, 4, "DONTNEED"],
        [0x1234_5678_9abc_def0n, 0x0fed_cba9_8765_4321n, 1, "RANDOM"],
      ]
    ) {
      const expected = [`${offset}, ${length}, POSIX_FADV_${name}`];
      assertEquals(seen("libc", offset, length, advice), expected);
      assertEquals(seen("raw", ...words(0, offset, length, advice)), expected);
    }
  });
}
