/** Puts a function of ours around one of the runtime's, so that nobody can tell. */

/** Any function. */
export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Under this key, which all copies of the package share, a function of ours has the one that it wraps. */
export const WRAPPED: unique symbol = Symbol.for("@pagecache/fadvise wrapped");

/** The wrappers that are not wanted any more. */
const undone = /* @__PURE__ */ new WeakSet<Method>();

/** Returns a function without the wrappers that this package has put around it. */
export function unwrap<T>(wrapper: T): T {
  const inner = Object(wrapper)[WRAPPED] as T | undefined;
  return inner ? unwrap(inner) : wrapper;
}

/**
 * Replaces a method of an object, if it has that method. The wrapper gets the name, the length and the
 * symbols of the original, which `promisify` needs. Returns the function that undoes this.
 */
export function wrapMethod(
  owner: object,
  name: string | symbol,
  makeWrapper: (original: Method) => Method,
): () => void {
  const original = Reflect.get(owner, name) as Method | undefined;
  if (typeof original !== "function") return () => {};
  const wrapper = makeWrapper(original);
  const { prototype: _, arguments: _a, caller: _c, ...properties } = Object
    .getOwnPropertyDescriptors(original);
  Object.defineProperties(wrapper, { ...properties, [WRAPPED]: { value: original } } as never);
  const enumerable = Object.prototype.propertyIsEnumerable.call(owner, name);
  const { configurable = true } = Object.getOwnPropertyDescriptor(owner, name) ?? {};
  const put = (value: Method): void => {
    Reflect.defineProperty(owner, name, { value, enumerable, writable: true, configurable });
  };
  put(wrapper);
  return () => {
    undone.add(wrapper);
    // Someone else may have wrapped ours since. It then has to stay, at least until theirs has gone.
    let current = Reflect.get(owner, name) as Method;
    while (undone.has(current)) {
      current = Reflect.get(current, WRAPPED);
      put(current);
    }
  };
}

/** Returns the place of the callback among some arguments, or -1. */
export function callbackIndexOf(args: unknown[]): number {
  return args.findLastIndex((argument) => typeof argument === "function");
}
