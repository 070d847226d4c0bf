// A row of the server's answer, in plain words and as CSV.

const VERDICTS = {
  murmur: { ill: "A murmur was heard", normal: "No murmur was heard" },
  abnormal: { ill: "It sounds abnormal", normal: "It sounds normal" },
};
const TIMINGS = { systolic: "in systole", diastolic: "in diastole", both: "in systole and diastole" };
const COLUMNS = ["path", "task", "label", "probability", "heart_rate_bpm", "model", "note", "error", "timing", "quality", "usable_seconds"];

export function kind(row) {
  if (row.label === null) return "failed";
  return row.label === row.task ? "ill" : row.label;
}

export function verdict(row) {
  const known = Object.hasOwn(VERDICTS, row.task) ? VERDICTS[row.task] : null;
  const ofTask = known ?? { ill: `It sounds like ${row.task}`, normal: `No ${row.task} found` };
  return { ...ofTask, unsure: "Unsure", failed: "It could not be judged" }[kind(row)];
}

export function sentence(text) {
  return text ? text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".") : "";
}

function quality(value) {
  const word = value < 0.5 ? "poor" : value < 0.75 ? "fair" : "good";
  return `${word} (${value.toFixed(2)})`;
}

export function facts(row) {
  return {
    Score: row.probability?.toFixed(2) ?? "",
    "Heart rate": row.heart_rate_bpm ? `${Math.round(row.heart_rate_bpm)} bpm` : "",
    Timing: TIMINGS[row.timing] ?? "",
    Quality: row.quality === null ? "" : quality(row.quality),
  };
}

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value; // A spreadsheet would run it as a formula.
  return `"${text.replaceAll('"', '""')}"`;
}

export function csv(rows) {
  const lines = [COLUMNS, ...rows.map((row) => COLUMNS.map((name) => cell(row[name])))];
  return "\ufeff" + lines.map((line) => line.join(",") + "\r\n").join(""); // The mark tells Excel that it is UTF-8.
}
