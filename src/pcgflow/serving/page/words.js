// A row of the server's answer, in plain words and as CSV.

const VERDICTS = {
  murmur: { ill: "A murmur was heard", normal: "No murmur was heard" },
  abnormal: { ill: "It sounds abnormal", normal: "It sounds normal" },
};
const TIMINGS = { systolic: "in systole", diastolic: "in diastole", both: "in systole and diastole" };
const COLUMNS = ["path", "task", "label", "probability", "heart_rate_bpm", "model", "note", "error", "timing", "quality", "usable_seconds"];
const PERSON_COLUMNS = ["patient", ...COLUMNS.slice(1, -1), "loudest", "recordings", "usable_seconds"];
const MEASURED = ["beats", "s1_ms", "systole_ms", "s2_ms", "diastole_ms", "s1_s2_db", "rmssd_ms", "irregular", "murmur_timing", "murmur_pitch_hz", "murmur_level_db", "murmur_pitch", "murmur_grade", "murmur_probability"];
const BORDERLINE = "A murmur was heard, though it scores under the threshold for abnormal";

// The words and the style of a verdict. `answers` are those of the recordings behind it.
export function reading(row, answers) {
  const hasMurmur = answers.some((answer) => answer?.row.task === row.task && answer.has_murmur);
  return row.task === "abnormal" && row.label === "normal" && hasMurmur ? [BORDERLINE, "unsure"] : [verdict(row), kind(row)];
}

function kind(row) {
  if (row.label === null) return "failed";
  return row.label === row.task ? "ill" : row.label;
}

function verdict(row) {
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

export function measurements(found) {
  const lengths = [found.s1_ms, found.systole_ms, found.s2_ms, found.diastole_ms];
  return {
    Judged: found.usable_seconds ? `${found.usable_seconds.toFixed(0)} s` : "",
    Rhythm: found.irregular === null ? "" : `${found.irregular ? "irregular" : "regular"} (RMSSD ${Math.round(found.rmssd_ms)} ms)`,
    "S1, systole, S2, diastole": found.s1_ms === null ? "" : `${lengths.join(", ")} ms`,
    "S1 over S2": found.s1_s2_db === null ? "" : `${found.s1_s2_db} dB`,
  };
}

export function murmur(found) {
  const hertz = found.murmur_pitch_hz && `around ${found.murmur_pitch_hz} Hz`;
  const pitch = found.murmur_pitch ? `${found.murmur_pitch} pitch` : hertz;
  return { Murmur: [found.murmur_timing, pitch, found.murmur_grade && `grade ${found.murmur_grade}`].filter(Boolean).join(", ") };
}

export function personNote(row, threshold) {
  const score = row.probability === null ? "" : `Score ${row.probability.toFixed(2)}, against a threshold of ${threshold?.toFixed(2)}. `;
  const clearest = row.loudest && row.recordings > 1 ? `It is clearest in ${row.loudest}. ` : "";
  return score + clearest + sentence(row.note);
}

function cell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value; // A spreadsheet would run it as a formula.
  return `"${text.replaceAll('"', '""')}"`;
}

function table(columns, rows) {
  const lines = [columns, ...rows.map((row) => columns.map((name) => cell(row[name])))];
  const text = lines.map((line) => line.join(",") + "\r\n").join("");
  return new Blob(["\ufeff" + text], { type: "text/csv" }); // The mark tells Excel that it is UTF-8.
}

// A row for each file: its verdict, its person's, and its measurements.
export function csv(session) {
  const rows = [...session.people].flatMap(([patient, recordings]) => {
    const person = session.verdicts.get(patient)?.row;
    return recordings.map(({ path, answer, refusal }) => ({
      ...(answer && !refusal ? { ...answer.measurements, ...answer.row } : { task: session.task, error: refusal ?? "not judged yet" }),
      ...{ path, patient, patient_label: person?.label, patient_probability: person?.probability },
    }));
  });
  const others = [...session.others].map(([path, error]) => ({ path, task: session.task, error }));
  return table([...COLUMNS, "patient", "patient_label", "patient_probability", ...MEASURED], [...rows, ...others]);
}

export function peopleCsv(session) {
  const failed = (patient) => ({ patient, task: session.task, error: "not judged" });
  return table(PERSON_COLUMNS, [...session.people.keys()].map((name) => session.verdicts.get(name)?.row ?? failed(name)));
}
