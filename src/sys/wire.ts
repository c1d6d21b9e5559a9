/** How a batch of calls travels to a helper thread and back. */
import type { MessagePort } from "node:worker_threads";
import type { CValue } from "../../runtimes/runtime.ts";
import type { Caller } from "./caller.ts";
import { type SymbolName, SYMBOLS } from "./symbols.ts";

/** A C call and, once it is made, its outcome. */
export interface Call {
  readonly name: SymbolName;
  readonly args: CValue[];
  readonly mayWait: boolean;
  result: number;
  /** Set if the call could not be made, or its thread died. */
  failure: unknown;
}

/**
 * Cloning objects costs more than the calls do, so a batch is one run of numbers: for each call its
 * index in the symbol table, then its arguments. One that is no number is NaN, an index into
 * `objects`, an offset and a length. Results overwrite the start of the run.
 */
export interface Message {
  /** How many numbers `objects[0]` starts with. The bytes of copied buffers follow them. */
  readonly words: number;
  readonly objects: [SharedArrayBuffer, ...(ArrayBufferLike | bigint)[]];
}

const INDEX = new Map(Object.keys(SYMBOLS).map((name, index) => [name, index]));

/** Large views of shared memory go by reference. Other buffers are copied there and back. */
function isCopied(value: CValue): value is Uint8Array {
  // The length comes first because asking a small array for its buffer allocates one.
  return typeof value === "object" &&
    (value.length <= 4096 || !(value.buffer instanceof SharedArrayBuffer));
}

function padded(bytes: Uint8Array): number {
  return (bytes.length + 7) & ~7;
}

/** Packs a batch, into the memory of the `previous` message if that is large enough. */
export function pack(calls: Call[], previous: Message | undefined): Message {
  let words = calls.length;
  let copied = 0;
  for (const { args } of calls) {
    for (const arg of args) {
      words += typeof arg === "number" ? 1 : 4;
      if (isCopied(arg)) copied += padded(arg);
    }
  }
  const size = words * 8 + copied;
  let memory = previous?.objects[0];
  if (!memory || memory.byteLength < size) memory = new SharedArrayBuffer(size * 2);

  const objects: Message["objects"] = [memory];
  const numbers = new Float64Array(memory);
  const bytes = new Uint8Array(memory);
  let word = 0;
  let free = words * 8;
  for (const { name, args } of calls) {
    numbers[word++] = INDEX.get(name)!;
    for (const arg of args) {
      if (typeof arg === "number") {
        numbers[word++] = arg;
        continue;
      }
      numbers[word] = NaN;
      if (typeof arg === "bigint") {
        numbers[word + 1] = objects.push(arg) - 1;
      } else if (isCopied(arg)) {
        bytes.set(arg, free);
        numbers[word + 1] = 0;
        numbers[word + 2] = free;
        numbers[word + 3] = arg.length;
        free += padded(arg);
      } else {
        const { buffer, byteOffset, length }: Uint8Array = arg;
        numbers.set([objects.push(buffer) - 1, byteOffset, length], word + 1);
      }
      word += 4;
    }
  }
  return { words, objects };
}

/** Gives each call of an answered batch its result, and what was written to its buffers. */
export function unpack(calls: Call[], { words, objects: [memory] }: Message): void {
  const results = new Float64Array(memory);
  let index = 0;
  let offset = words * 8;
  for (const request of calls) {
    request.result = results[index++]!;
    for (const arg of request.args) {
      if (!isCopied(arg)) continue;
      arg.set(new Uint8Array(memory, offset, arg.length));
      offset += padded(arg);
    }
  }
}

/**
 * The helper's side. It posts once when it is ready, and once after each batch.
 *
 * Helper threads run this from its source text: the rules of `Runtime.openLibc` apply.
 */
export function serve(port: MessagePort, caller: Caller, symbols: typeof SYMBOLS): void {
  const entries = Object.entries(symbols);
  port.on("message", ({ words, objects }: Message) => {
    const numbers = new Float64Array(objects[0]);
    for (let word = 0, index = 0; word < words; index++) {
      const [name, declaration] = entries[numbers[word++]!]!;
      const args = declaration.parameters.map(() => {
        const value = numbers[word++]!;
        if (!Number.isNaN(value)) return value;
        const object = objects[numbers[word]!]!;
        word += 3;
        return typeof object === "bigint"
          ? object
          : new Uint8Array(object, numbers[word - 2], numbers[word - 1]);
      });
      numbers[index] = caller.call(declaration, name, args);
    }
    port.postMessage(0);
  });
  port.postMessage(0);
}
