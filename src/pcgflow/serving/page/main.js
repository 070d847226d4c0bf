// Tying the controls to the session.

import { byId, draw } from "./draw.js";
import { chosen, dropped, read } from "./files.js";
import { startRecording } from "./microphone.js";
import { Session } from "./session.js";
import { csv, peopleCsv } from "./words.js";

const LONGEST_TAKE_SECONDS = 60;
const [CHECK_EVERY_MS, CHECKED_SECONDS] = [1500, 5];
const DOUBLE_CLICK_MS = 700;

const session = new Session(() => draw(session, { remove, save, rename }));
let take = null; // The recording that is being made.
let isStarting = false;
let stoppedAt = -Infinity;

function download(blob, name) {
  const address = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
  URL.revokeObjectURL(address);
}

function save(recording) {
  download(recording.blob, `${recording.person.name} ${recording.path}.wav`);
  recording.isSaved = true;
}

function remove(recording) {
  if (!recording.isTake || recording.isSaved || confirm("This take is saved nowhere. Remove it?")) session.remove(recording);
}

function rename(name) {
  const newName = prompt(`A new name for ${name}:`, name)?.trim();
  if (!newName || newName === name) return;
  if (!session.people.has(newName) || confirm(`Are ${name} and ${newName} one person?`)) session.rename(name, newName);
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
    const heard = await session.ask("listen", watched.latest(CHECKED_SECONDS)).catch((error) => ({ error }));
    const found = heard.is_good ? `Heartbeat found${heard.heart_rate_bpm ? `, ${Math.round(heard.heart_rate_bpm)} bpm` : ""}.` : "A heartbeat is there, but the sound is noisy.";
    const words = heard.error ? `${heard.error.message} The take is kept.` : heard.has_heartbeat ? found : "No heartbeat yet; hold the chest piece still on bare skin.";
    if (take === watched) byId("heartbeat").textContent = words;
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
byId("files").addEventListener("change", async (event) => {
  const listed = chosen(event.target.files);
  event.target.value = "";
  session.add(await read(listed));
});
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  document.body.classList.add("dragging");
});
document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
document.addEventListener("drop", (event) => {
  event.preventDefault();
  document.body.classList.remove("dragging");
  dropped(event.dataTransfer).then(read).then((found) => session.add(found), () => session.say("That folder cannot be read."));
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
byId("csv").addEventListener("click", () => download(csv(session), "pcgflow.csv"));
byId("people-csv").addEventListener("click", () => download(peopleCsv(session), "pcgflow-people.csv"));
byId("clear").addEventListener("click", () => {
  if (take) return session.say("Stop the take first.");
  if (session.hasUnsavedTakes && !confirm("Some takes are saved nowhere. Clear them too?")) return;
  session.clear();
  byId("files").focus();
});
byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  session.signIn(byId("token").value.trim());
});
addEventListener("beforeunload", (event) => (take || session.recordings.length > 0) && event.preventDefault());
session.judge();
