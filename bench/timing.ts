// Times work from inside the program that does it.
import process from "node:process";

export async function timed(work) {
  const [start, before] = [performance.now(), process.cpuUsage()];
  const figures = await work();
  const [ms, { user, system }] = [performance.now() - start, process.cpuUsage(before)];
  return { ...figures, ms, cpu: (user + system) / 1000 };
}

/** The time of one call, from the fastest of 20 batches. */
export async function timedOften(batch, count) {
  const runs = [];
  for (let i = 0; i < 20; i++) runs.push(await timed(() => batch(Number(count))));
  const [best] = runs.sort((a, b) => a.ms - b.ms);
  return { ...best, ms: best.ms / count, cpu: best.cpu / count };
}

/** The longest gap between the ticks of a 1 ms timer. */
export async function longestStall(work) {
  let [last, ms] = [performance.now(), 0];
  const tick = () => [last, ms] = [performance.now(), Math.max(ms, performance.now() - last)];
  const timer = setInterval(tick, 1);
  await work();
  tick();
  clearInterval(timer);
  return { ms };
}
