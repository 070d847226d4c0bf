// Showing a session. Users' text enters the page through textContent only.

import { showMedianBeat, showRecording } from "./picture.js";

export const byId = (id) => document.getElementById(id);
const cards = new Map(); // By recording. A card is kept while it is current, so that its playback goes on.
const kept = new WeakMap(); // The section of each person and the row of each recording, which may hold the focus.

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function fromTemplate(id) {
  return byId(id).content.firstElementChild.cloneNode(true);
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// The server's verdict on a recording or a person, or else why there is none.
function showVerdict(target, answer, isFinal) {
  setText(target, answer?.verdict ?? (isFinal ? "It could not be judged" : "Not judged yet"));
  target.dataset.tone = answer?.tone ?? (isFinal ? "failed" : "waiting");
}

function delay(session, recording) {
  if (!session.isWaiting(recording)) return "";
  return `${recording.answer ? `Not yet judged for ${session.task}. ` : ""}${recording.failure ?? ""}`;
}

function fill(list, values) {
  for (const [name, value] of Object.entries(values).filter(([, value]) => value)) {
    list.appendChild(element("div", "")).append(element("dt", name), element("dd", value));
  }
}

function newCard(recording, actions) {
  const [card, answer] = [fromTemplate("card"), recording.answer];
  card.querySelector(".name").textContent = recording.path;
  showVerdict(card.querySelector(".verdict"), answer, recording.refusal);
  fill(card.querySelector("dl"), answer?.facts ?? {});
  fill(card.querySelector(".murmur"), answer?.murmur ?? {});
  card.querySelector(".note").textContent = recording.refusal ?? answer?.note ?? "";
  card.querySelector(".model").textContent = answer ? `Model: ${answer.row.model}` : "";
  card.querySelector(".remove").addEventListener("click", () => actions.remove(recording));
  card.querySelector(".save").addEventListener("click", () => actions.save(recording));
  card.querySelector(".save").hidden = !recording.isTake;
  if (!answer?.view) card.querySelector("figure").remove();
  return card;
}

function discard({ card }) {
  const audio = card.querySelector("audio");
  audio?.pause();
  if (audio) URL.revokeObjectURL(audio.src);
  card.remove();
}

function drawCards(session, actions) {
  for (const [recording, shown] of cards) {
    if (!session.recordings.includes(recording)) cards.delete(recording) && discard(shown);
  }
  for (const recording of session.recordings) {
    const [before, result] = [cards.get(recording), recording.refusal ?? recording.answer];
    if (!before || before.result !== result) {
      const card = newCard(recording, actions);
      if (before) before.card.after(card);
      else byId("recordings").append(card);
      if (before) discard(before);
      cards.set(recording, { card, result });
      if (result?.view) {
        showRecording(card.querySelector("figure"), result.view);
        showMedianBeat(card.querySelector(".beat"), result.view.beat);
      }
    }
    setText(cards.get(recording).card.querySelector(".whose"), recording.person.name ?? "");
    setText(cards.get(recording).card.querySelector(".delay"), delay(session, recording));
  }
}

// Moves only the children that are out of place, since moving one ends the typing in it.
function setChildren(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  children.forEach((child, place) => parent.children[place] === child || parent.insertBefore(child, parent.children[place] ?? null));
}

function keep(owner, make) {
  if (!kept.has(owner)) kept.set(owner, make());
  return kept.get(owner);
}

function newRow(session, recording) {
  const row = fromTemplate("row");
  const field = Object.assign(row.querySelector("input"), { ariaLabel: `Whose recording ${recording.path} is` });
  row.cells[0].textContent = recording.path;
  field.addEventListener("change", () => {
    field.value = field.defaultValue = field.value.trim() || field.defaultValue;
    if (field.value) session.move(recording, field.value);
  });
  return row;
}

function drawRow(session, recording) {
  const row = keep(recording, () => newRow(session, recording));
  const [field, name] = [row.querySelector("input"), recording.person.name ?? ""];
  showVerdict(row.cells[1], recording.answer, recording.refusal);
  setText(row.cells[2], recording.answer?.facts.Score ?? "");
  if (field.value === field.defaultValue && field.value !== name) field.value = field.defaultValue = name;
  return row;
}

function newSection(session, person, actions) {
  const section = fromTemplate("person");
  section.querySelector(".rename").addEventListener("click", () => actions.rename(person));
  section.querySelector(".go-back").addEventListener("click", () => session.choosePerson(person));
  section.querySelector(".by-folder").addEventListener("click", () => session.splitByFolder(person));
  return section;
}

function drawPerson(session, person, recordings, actions) {
  const section = keep(person, () => newSection(session, person, actions));
  const [isNobody, isSettled] = [person.name === null, session.isSettled(person, recordings)];
  const outdated = person.answer && !isSettled ? ` Not yet judged for ${session.task}.` : "";
  section.className = isNobody ? "nobody" : "person";
  setText(section.querySelector(".who"), person.name ?? "");
  showVerdict(section.querySelector(".says"), person.answer, isSettled);
  setText(section.querySelector(".why"), isNobody ? (person.refusal ?? "") : (person.answer?.note ?? "") + outdated);
  setText(section.querySelector(".rename"), !isNobody ? "Rename" : recordings.length > 1 ? "They are one person" : "Name the person");
  section.querySelector(".by-folder").hidden = !isNobody || !recordings.some(({ path }) => path.includes("/"));
  setChildren(section.querySelector("tbody"), recordings.map((recording) => drawRow(session, recording)));
  return section;
}

function drawPeople(session, actions) {
  const [people, focused] = [[...session.recordingsByPerson], document.activeElement];
  setChildren(byId("people"), people.map(([person, recordings]) => drawPerson(session, person, recordings, actions)));
  if (focused.isConnected && focused !== document.activeElement) focused.focus(); // Its row went to another person.
  setOptions(byId("names"), people.map(([{ name }]) => name).filter(Boolean));
}

function setOptions(list, values) {
  if (`${[...list.options].map(({ value }) => value)}` !== `${values}`) list.replaceChildren(...values.map((value) => new Option(value, value)));
}

function drawOthers(others) {
  const counts = new Map();
  for (const path of others.keys()) {
    const ending = path.match(/\.[^./]+$/)?.[0].toLowerCase() ?? "without an ending";
    counts.set(ending, (counts.get(ending) ?? 0) + 1);
  }
  byId("others").hidden = others.size === 0;
  setText(byId("others").querySelector("summary"), `Other files, not judged: ${[...counts].map(([ending, count]) => `${count} ${ending}`).join(", ")}`);
  setText(byId("others").querySelector("p"), [...others].map(([path, cause]) => `${path}: ${cause}`).join("\n"));
}

export function draw(session, actions) {
  setText(byId("status"), session.message);
  setText(byId("going"), session.people.chosen ? "The next files and takes go to" : "Takes from the microphone go to");
  setText(byId("current"), session.people.current.name);
  byId("sign-in").hidden = !session.wantsToken;
  byId("retry").hidden = !session.needsRetry || session.wantsToken;
  byId("actions").hidden = byId("score").hidden = session.isEmpty;
  if (session.tasks.length) setOptions(byId("task"), session.tasks);
  byId("task").value = session.task;
  drawOthers(session.others);
  drawPeople(session, actions);
  drawCards(session, actions);
}
