// The server's rows as CSV files.

import { MEASUREMENT_COLUMNS, PERSON_COLUMNS, RECORDING_COLUMNS } from "./columns.js";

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
export function recordingsCsv(session) {
  const rows = [...session.recordingsByPerson].flatMap(([person, recordings]) =>
    recordings.map(({ path, answer, refusal }) => {
      const ofPerson = person.answer?.row.task === answer?.row.task ? person.answer?.row : null;
      return {
        ...(answer ? { ...answer.measurements, ...answer.row } : { task: session.task, error: refusal ?? "not judged yet" }),
        ...{ path, patient: person.name, patient_label: ofPerson?.label, patient_probability: ofPerson?.probability },
      };
    }),
  );
  const waiting = session.waitingFiles.map(({ path }) => [path, "not judged yet"]);
  const others = [...session.others, ...waiting].map(([path, error]) => ({ path, task: session.task, error }));
  const columns = new Set([...RECORDING_COLUMNS, "patient", "patient_label", "patient_probability", ...MEASUREMENT_COLUMNS]);
  return table([...columns], [...rows, ...others]);
}

// A row for each person, and one for each group of recordings that are nobody's yet.
export function peopleCsv(session) {
  const rows = [...session.recordingsByPerson].map(([{ name, answer }, { length }]) => {
    const error = name === null ? "nothing says whose these recordings are" : "not judged";
    return { ...(answer?.row ?? { task: session.task, error, recordings: length }), patient: name };
  });
  return table(PERSON_COLUMNS, rows);
}
