// Prints a contest as a Markdown table.
import { MiB } from "../tests/support/files.ts";

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function time(ms) {
  const [scale, unit] = ms < 0.01 ? [1e6, "ns"] : ms < 1 ? [1e3, "µs"] : [1, "ms"];
  return `${(ms * scale).toFixed(ms * scale < 100 ? 1 : 0)} ${unit}`;
}

const ratio = (value) => value.toFixed(value < 0.1 ? 3 : 2);
const mebibytes = (bytes) => bytes === undefined ? "" : `${Math.round(bytes / MiB)} MiB`;

function cells({ name, runs, against, footprint }, entries) {
  const peer = entries.find(({ name }) => name === against);
  const ratios = peer && runs.map(({ ms }, round) => ms / peer.runs[round].ms);
  const spread = (values, show) =>
    `${show(median(values))} (${show(Math.min(...values))} to ${show(Math.max(...values))})`;
  const times = runs.map(({ ms }) => ms);
  // GNU time prints the peak resident size in KiB.
  const memory = runs.flatMap(({ stderr, memory }) =>
    memory ?? (stderr.match(/^memory (\d+)/m)?.[1] * 1024 || [])
  );
  return {
    "": name,
    Time: entries.some(({ against }) => against) ? time(median(times)) : spread(times, time),
    Ratio: peer ? spread(ratios, ratio) : "",
    CPU: peer ? ratio(median(runs.map(({ cpu }, round) => cpu / peer.runs[round].cpu))) : "",
    "Cached at peak": mebibytes(footprint?.peak),
    "At end": mebibytes(footprint?.final),
    "Longest stall": runs[0].stallMs ? time(Math.max(...runs.map(({ stallMs }) => stallMs))) : "",
    Note: runs[0].note ? runs.map(({ note }) => note).join(", ") : "",
    Memory: mebibytes(median(memory)),
  };
}

export function report(title, entries) {
  printTable(title, entries.map((entry) => cells(entry, entries)));
}

/** Each row maps a heading to its text. A column with no text is left out. */
export function printTable(title, rows) {
  const heads = Object.keys(rows[0]).filter((head) => rows.some((row) => row[head]));
  const widths = heads.map((head) => Math.max(head.length, ...rows.map((row) => row[head].length)));
  const line = (texts) => `| ${texts.map((text, i) => text.padEnd(widths[i])).join(" | ")} |`;
  const rule = widths.map((width) => "-".repeat(width));
  const lines = [heads, rule, ...rows.map((row) => heads.map((head) => row[head]))].map(line);
  console.log(`\n### ${title}\n\n${lines.join("\n")}`);
}
