/** systemd's notify protocol, by which a service says that it is ready and how it is doing. */
import { retryWhileBusy } from "../async/retry.ts";
import { toPublicError } from "../input/error.ts";
import { sendDatagram } from "../sys/process/datagram.ts";
import { initialEnvironment } from "../sys/process/environment.ts";

const PREFIX = "NOTIFY_SOCKET=";

/** Sends some lines, such as `READY=1`, to the service manager. Does nothing if there is none. */
export async function notifyServiceManager(lines: string[]): Promise<void> {
  const address = initialEnvironment().find((entry) => entry.startsWith(PREFIX))?.slice(
    PREFIX.length,
  );
  if (!address) return;
  try {
    await retryWhileBusy(() => {
      sendDatagram(address, `${lines.join("\n")}\n`);
      return Promise.resolve(true);
    });
  } catch (error) {
    throw toPublicError(error, "notify systemd at", { path: address });
  }
}
