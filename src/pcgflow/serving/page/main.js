// Tying the controls to the session.

import { peopleCsv, recordingsCsv } from "./csv.js";
import { byId, draw } from "./draw.js";
import { chosen, dropped } from "./files.js";
import { startRecording } from "./microphone.js";
import { Session } from "./session.js";
import { loadValues, saveValues } from "./storage.js";

const LONGEST_TAKE_SECONDS = 60;
const [CHECK_EVERY_MS, CHECKED_SECONDS] = [1500, 5];
const DOUBLE_CLICK_MS = 700;
const CSV_WAITS_MS = 10_000;

const session = new Session(showSoon);
session.restore(await loadValues().catch(() => new Map())); // Where the browser keeps nothing, `show` says so.
let [isDrawDue, isPressing] = [false, false];
let take = null; // The recording that is being made.
let isStarting = false;
let stoppedAt = -Infinity;

// Nothing moves under a pointer that is down, since its click would land on something else.
function showSoon() {
  if (!isDrawDue) setTimeout(show);
  isDrawDue = true;
}

function show() {
  isDrawDue = false;
  if (isPressing) return;
  draw(session, { remove, save, rename });
  saveValues(session.values).then(() => true, () => false).then((isKept) => (byId("not-kept").hidden = isKept || session.isEmpty));
}

function download(blob, name) {
  const address = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  URL.revokeObjectURL(address);
}

// The verdict of someone who has just been corrected belongs in the file.
async function downloadCsv(makeCsv, name) {
  await Promise.race([session.finish(), new Promise((wake) => setTimeout(wake, CSV_WAITS_MS))]);
  download(makeCsv(session), name);
}

// The time tells today's "Person 1" from tomorrow's. Phc is CirCor's word for a chest site that is none of the four,
// with which every command finds the person in the name.
function save(recording) {
  const { name, since } = recording.person;
  download(recording.blob, `${name} ${since.toLocaleString("sv").replaceAll(":", ".")}_Phc_${recording.number}.wav`);
  recording.isSaved = true;
  showSoon();
}

function remove(recording) {
  if (!recording.isTake || recording.isSaved || confirm("This take is saved nowhere. Remove it?")) session.remove(recording);
}

function rename(person) {
  const question = person.name === null ? "The name of the one person whose these are:" : `A new name for ${person.name}:`;
  const name = prompt(question, person.name ?? session.people.unusedName)?.trim();
  if (!name || name === person.name) return;
  const isTaken = session.recordingsByPerson.has(session.people.named(name));
  if (!isTaken || confirm(person.name === null ? `Do these belong to ${name}?` : `Are ${person.name} and ${name} one person?`)) session.rename(person, name);
}

function showTake() {
  byId("record").textContent = take ? "Stop" : "Record";
  byId("record").classList.toggle("recording", take !== null);
  byId("live").hidden = take === null;
  byId("elapsed").textContent = "";
  byId("heartbeat").textContent = "Listening for a heartbeat…";
}

function endTake() {
  const [blob, { keep }] = [take.stop(), take];
  [take, stoppedAt] = [null, performance.now()];
  showTake();
  keep(blob);
}

async function watchForHeartbeat(watched) {
  while (await new Promise((wake) => setTimeout(() => wake(take === watched), CHECK_EVERY_MS))) {
    const { note } = await session.ask("listen", watched.latest(CHECKED_SECONDS)).catch(({ message }) => ({ note: `${message} The take is kept.` }));
    if (take === watched) byId("heartbeat").textContent = note;
  }
}

async function beginTake() {
  isStarting = true;
  const keep = session.beginTake();
  try {
    take = await startRecording((seconds, level) => {
      byId("level").value = level;
      byId("elapsed").textContent = `Recording: ${seconds} s. Hold still for about 15 s.`;
      if (seconds >= LONGEST_TAKE_SECONDS) endTake();
    });
    take.keep = keep;
    showTake();
    watchForHeartbeat(take);
  } catch (error) {
    session.say(error.message);
  }
  isStarting = false;
}

byId("record").addEventListener("click", (event) => {
  if (event.detail > 1 || isStarting || performance.now() - stoppedAt < DOUBLE_CLICK_MS) return;
  if (take) endTake();
  else beginTake();
});
for (const input of [byId("files"), byId("folder")]) {
  input.addEventListener("change", () => {
    session.add(chosen(input.files));
    input.value = "";
  });
}
addEventListener("pointerdown", ({ target }) => (isPressing = Boolean(target.closest("button, .button, td, summary"))));
for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) {
  addEventListener(end, () => {
    if (isPressing) showSoon();
    isPressing = false;
  });
}
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  session.say("Reading the files…");
  dropped(event.dataTransfer).then((files) => session.add(files), () => session.say("That folder cannot be read."));
});
document.addEventListener("play", ({ target }) => {
  for (const audio of document.querySelectorAll("audio")) if (audio !== target) audio.pause();
}, true);
byId("task").addEventListener("change", (event) => session.chooseTask(event.target.value));
byId("next").addEventListener("click", () => {
  stoppedAt = -Infinity; // A press of "Record" after this is no second half of a double click.
  session.nextPerson();
});
byId("retry").addEventListener("click", () => session.judge());
byId("csv").addEventListener("click", () => downloadCsv(recordingsCsv, "pcgflow.csv"));
byId("people-csv").addEventListener("click", () => downloadCsv(peopleCsv, "pcgflow-people.csv"));
byId("clear").addEventListener("click", () => {
  if (take) return session.say("Stop the take first.");
  if (!confirm(`Clear all recordings and results?${session.hasUnsavedTakes ? " Some takes are saved nowhere." : ""}`)) return;
  session.clear();
  byId("files").focus();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  session.signIn(byId("token").value.trim());
});
addEventListener("beforeunload", (event) => (take || !session.isEmpty) && event.preventDefault());
session.judge();
