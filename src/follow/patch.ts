import { isDescriptor } from "../input/file_ref.ts";
import type { FollowOptions } from "./file_policy.ts";
import { Follower } from "./follower.ts";
import { Watcher } from "./watch/watcher.ts";
import { type Method, wrapMethod } from "./wrap.ts";

/** What the wrappers of one patch share. */
export class Patch {
  readonly watcher: Watcher;
  /** Unset once the patch has been restored. A wrapper that cannot be taken out then only passes calls on. */
  isOn = true;
  readonly #options: FollowOptions;
  #isInsideCall = false;
  readonly #followers = new Map<number, Follower>();
  readonly #undos: (() => void)[] = [];

  constructor(options: FollowOptions) {
    this.watcher = new Watcher(options);
    this.#options = options;
  }

  /** Whether a call that is made now is to be followed. */
  get isFollowing(): boolean {
    return this.isOn && !this.#isInsideCall;
  }

  /** Wraps a function until the patch is restored. */
  wrap(owner: object, name: string | symbol, makeWrapper: (original: Method) => Method): void {
    this.#undos.push(wrapMethod(owner, name, makeWrapper));
  }

  /** Makes a call that is watched. Other wrapped calls that the runtime makes for it are not followed. */
  callInside(original: Method, self: unknown, args: unknown[]): unknown {
    this.#isInsideCall = true;
    try {
      return original.apply(self, args);
    } finally {
      this.#isInsideCall = false;
    }
  }

  /** Returns the follower of a descriptor, unless the call is not to be followed. */
  followerOf(fd: unknown): Follower | undefined {
    if (!this.isFollowing || !isDescriptor(fd)) return undefined;
    let follower = this.#followers.get(fd);
    if (!follower) {
      follower = new Follower(fd, this.#options);
      this.#followers.set(fd, follower);
    }
    return follower;
  }

  /** Takes away the follower of a descriptor that is being closed, and returns it. */
  takeFollower(fd: unknown): Follower | undefined {
    const follower = this.#followers.get(fd as number);
    this.#followers.delete(fd as number);
    return follower;
  }

  /** Takes the wrappers out, and drops what is left of the scans. */
  restore(): void {
    this.isOn = false;
    for (const undo of this.#undos.splice(0)) undo();
    for (const follower of this.#followers.values()) follower.end(true);
    this.#followers.clear();
    this.watcher.stop();
  }
}
