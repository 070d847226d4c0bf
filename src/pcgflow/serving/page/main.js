// The list of recordings, and all that changes it. Users' text enters the page through textContent only.

import { startRecording } from "./microphone.js";
import { showRecording } from "./picture.js";
import { csv, facts, kind, sentence, verdict } from "./words.js";

const LONGEST_RECORDING_SECONDS = 60;
const UNAUTHORIZED = 401;
const byId = (id) => document.getElementById(id);

let recordings = []; // Each has its name, its file and the server's row.
let work = Promise.resolve();
let stopRecording = null;
let takes = 0;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function say(text) {
  if (byId("status").textContent !== text) byId("status").textContent = text;
}

// Changes to the list happen one after another, in the order in which they were asked for.
function inTurn(change) {
  work = work.then(change).catch((error) => say(error.message));
}

async function ask(route, body) {
  const token = byId("token").value.trim();
  const address = `page/${route}?task=${encodeURIComponent(byId("task").value)}`;
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(address, { method: body ? "POST" : "GET", headers, body }).catch(() => {
    throw new Error("The server did not answer, or the file could not be read; try again.");
  });
  byId("sign-in").hidden = response.status !== UNAUTHORIZED;
  if (response.status === UNAUTHORIZED) throw new Error(token ? "That token is wrong." : "Sign in first.");
  const answer = await response.json().catch(() => ({ error: `The server answered ${response.status}; try again.` }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

async function loadTasks() {
  const tasks = await ask("tasks");
  byId("task").replaceChildren(...tasks.map((task) => new Option(task, task)));
  say("");
}

function failedRow(error) {
  const empty = { label: null, probability: null, heart_rate_bpm: null, note: null, timing: null, quality: null };
  return { ...empty, task: byId("task").value, model: "", error };
}

function showCard(row, view) {
  const card = byId("card").content.firstElementChild.cloneNode(true);
  card.querySelector(".name").textContent = row.path;
  card.querySelector(".verdict").replaceWith(element("p", verdict(row), `verdict ${kind(row)}`));
  for (const [name, value] of Object.entries(facts(row)).filter(([, value]) => value)) {
    card.querySelector("dl").appendChild(element("div", "")).append(element("dt", name), element("dd", value));
  }
  card.querySelector(".note").textContent = sentence(row.error ?? row.note);
  card.querySelector(".model").textContent = row.model && `Model: ${row.model}`;
  byId("recordings").append(card);
  if (view) showRecording(card.querySelector("figure"), view);
  else card.querySelector("figure").remove();
}

async function showSummary() {
  const rows = recordings.map(({ row }) => row);
  byId("actions").hidden = rows.length === 0;
  byId("summary").hidden = rows.length < 2;
  if (rows.length < 2) return;
  const lines = rows.map((row) => {
    const line = element("tr", "");
    line.append(element("td", row.path), element("td", verdict(row), kind(row)));
    line.append(...Object.values(facts(row)).map((value) => element("td", value)));
    return line;
  });
  byId("summary").querySelector("tbody").replaceChildren(...lines);
  // The server gets each row's place in the list, and not its name.
  const nameless = JSON.stringify(recordings.map(({ row, audio }, place) => ({ ...row, audio, path: String(place) })));
  const person = await ask("person", nameless).catch((error) => ({ ...failedRow(null), note: error.message }));
  const clearest = person.loudest ? `It is clearest in ${rows[person.loudest].path}. ` : "";
  byId("person").textContent = `For this person: ${verdict(person).replace(/^./, (letter) => letter.toLowerCase())}`;
  byId("person").className = kind(person);
  byId("person-note").textContent = clearest + sentence(person.note);
}

async function add(files) {
  for (const [place, { name, file }] of files.entries()) {
    say(`Listening to ${place + 1} of ${files.length}…`);
    const { row, view, audio } = await ask("recording", file).catch((error) => ({ row: failedRow(error.message) }));
    row.path = name;
    recordings.push({ name, file, row, audio });
    showCard(row, view);
  }
  await showSummary();
  say(files.length === 1 ? `${verdict(recordings.at(-1).row)}.` : "");
}

function addFiles(files) {
  const named = [...files].map((file) => ({ name: file.name, file }));
  inTurn(() => add(named));
}

function clear() {
  for (const audio of document.querySelectorAll("audio")) URL.revokeObjectURL(audio.src);
  byId("recordings").replaceChildren();
  recordings = [];
  say("");
  return showSummary();
}

async function judgeAgain() {
  const files = recordings;
  await clear();
  await add(files);
}

function showRecordButton() {
  byId("record").textContent = stopRecording ? "Stop" : "Record";
  byId("record").classList.toggle("recording", stopRecording !== null);
}

function endRecording() {
  const file = stopRecording();
  stopRecording = null;
  showRecordButton();
  takes += 1;
  addFiles([new File([file], `Microphone ${takes}`)]);
}

async function beginRecording() {
  if (stopRecording) return;
  if (!navigator.mediaDevices) throw new Error("The browser gives the microphone only to https and localhost.");
  stopRecording = await startRecording((seconds) => {
    say(`Recording: ${seconds} s. Hold still for about 15 s.`);
    if (seconds >= LONGEST_RECORDING_SECONDS) endRecording();
  }).catch(() => {
    throw new Error("The microphone cannot be used; connect one, and allow it for this page.");
  });
  showRecordButton();
}

function downloadCsv() {
  const address = URL.createObjectURL(new Blob([csv(recordings.map(({ row }) => row))], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href: address, download: "pcgflow.csv" }).click();
  URL.revokeObjectURL(address);
}

byId("files").addEventListener("change", (event) => {
  addFiles(event.target.files);
  event.target.value = "";
});
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  addFiles(event.dataTransfer.files);
});
byId("record").addEventListener("click", () => (stopRecording ? endRecording() : inTurn(beginRecording)));
byId("task").addEventListener("change", () => inTurn(judgeAgain));
byId("csv").addEventListener("click", downloadCsv);
byId("clear").addEventListener("click", () => {
  inTurn(clear);
  byId("files").focus();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  inTurn(() => loadTasks().then(judgeAgain));
});
inTurn(loadTasks);
