// Simulated time. This file takes the place of the package's timers.
const events = [];
let now = 1000;

export const time = () => now;

/** Lets time pass without a turn of the event loop, as a call that blocks does. */
export function block(milliseconds) {
  now += milliseconds;
}

export function schedule(milliseconds, callback, isTimer = false) {
  const event = { due: now + milliseconds, callback, isTimer };
  events.splice(events.findLastIndex(({ due }) => due <= event.due) + 1, 0, event);
  return () => events.includes(event) && events.splice(events.indexOf(event), 1);
}

export const sleep = (milliseconds) => new Promise((resolve) => schedule(milliseconds, resolve));

export const inBackgroundAfter = (milliseconds, callback) =>
  schedule(Math.max(1, milliseconds), callback, true);

export default {
  setImmediate: (callback, ...args) => schedule(0.01, () => callback(...args)),
};

/** Runs the events until there is none, or for some time. Resolves to how many are left. */
export async function runEvents(milliseconds) {
  const end = now + milliseconds;
  while (true) {
    // This lets every promise that can be kept by now have its effect.
    await new Promise(globalThis.setImmediate);
    if (events.length === 0 || events[0].due > end) return events.splice(0).length;
    const { due, callback } = events.shift();
    now = Math.max(now, due);
    callback();
  }
}
