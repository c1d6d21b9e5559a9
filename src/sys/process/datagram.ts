/** Unix datagram sockets. An address that starts with `@` is in the abstract namespace. */
import { check, SystemError } from "../errno.ts";
import { C, int64, orErrno } from "../ffi/libc.ts";
import { close } from "../files/open.ts";
import { encodePath } from "../files/path_bytes.ts";

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SOCK_CLOEXEC = 0o2000000;
const MSG_DONTWAIT = 0x40;
const MSG_NOSIGNAL = 0x4000;
const SUN_PATH_BYTES = 108;

/** struct sockaddr_un { u16 family; char path[]; } */
function sockaddrOf(address: string, syscall: string): Uint8Array {
  const name = encodePath(address.replace(/^@/, "\0"));
  if (name.length > SUN_PATH_BYTES) throw new SystemError("ENAMETOOLONG", syscall);
  return Uint8Array.of(AF_UNIX, 0, ...name);
}

function openSocket(): number {
  return check(orErrno(C.socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)), "socket");
}

/** Binds a socket that stays open until the process ends. */
export function holdSocketName(address: string): void {
  const sockaddr = sockaddrOf(address, "bind");
  check(orErrno(C.bind(openSocket(), sockaddr, sockaddr.length)), "bind");
}

/** Sends one message. A full queue gives EAGAIN. */
export function sendDatagram(address: string, message: string): void {
  const sockaddr = sockaddrOf(address, "sendto");
  const bytes = new TextEncoder().encode(message);
  const fd = openSocket();
  const flags = MSG_DONTWAIT | MSG_NOSIGNAL;
  const sent = orErrno(C.sendto(fd, bytes, int64(bytes.length), flags, sockaddr, sockaddr.length));
  close(fd);
  check(sent, "sendto");
}
