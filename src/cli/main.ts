/**
 * The `pagecache` command. Importing this module runs it.
 *
 * ```sh
 * pagecache --help
 * ```
 *
 * @module
 */
import { exactArguments } from "./args/command_line.ts";
import { dispatch } from "./dispatch.ts";
import { exit } from "./signals.ts";

// Node would say on every run that its FFI is experimental.
process.removeAllListeners("warning");
dispatch(exactArguments()).then((status) => exit(status));
