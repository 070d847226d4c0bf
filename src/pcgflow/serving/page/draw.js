// Showing a session. Users' text enters the page through textContent only.

import { showMedianBeat, showRecording } from "./picture.js";
import { facts, measurements, murmur, personNote, reading, sentence } from "./words.js";

export const byId = (id) => document.getElementById(id);
const cards = new Map(); // By recording. A card is kept while it is current, so that its playback goes on.

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function fromTemplate(id) {
  return byId(id).content.firstElementChild.cloneNode(true);
}

function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

function headline(recording) {
  if (recording.refusal) return ["It could not be judged", "failed"];
  return recording.answer ? reading(recording.answer.row, [recording.answer]) : ["Not judged yet", "waiting"];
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
  const [card, answer] = [fromTemplate("card"), recording.refusal ? null : recording.answer];
  const [words, style] = headline(recording);
  card.querySelector(".name").textContent = recording.path;
  card.querySelector(".verdict").replaceWith(element("p", words, `verdict ${style}`));
  if (answer) fill(card.querySelector("dl"), { ...facts(answer.row), ...measurements(answer.measurements) });
  if (answer) fill(card.querySelector(".murmur"), murmur(answer.measurements));
  const notes = [answer?.row.note, answer?.measurements.note].flatMap((note) => note?.split("; ") ?? []);
  card.querySelector(".note").textContent = sentence(recording.refusal ?? [...new Set(notes)].join("; "));
  card.querySelector(".model").textContent = answer ? `Model: ${answer.row.model}` : "";
  card.querySelector(".remove").addEventListener("click", () => actions.remove(recording));
  card.querySelector(".save").addEventListener("click", () => actions.save(recording));
  card.querySelector(".save").hidden = !recording.isTake;
  if (!answer) card.querySelector("figure").remove();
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
    setText(cards.get(recording).card.querySelector(".whose"), recording.person.name);
    setText(cards.get(recording).card.querySelector(".delay"), delay(session, recording));
  }
}

function whoseField(session, recording) {
  const field = Object.assign(document.createElement("input"), { defaultValue: recording.person.name, ariaLabel: `Whose recording ${recording.path} is` });
  field.setAttribute("list", "names");
  field.addEventListener("change", () => {
    const name = field.value.trim();
    field.value = field.defaultValue;
    if (name) session.move(recording, name);
  });
  return field;
}

function personSection(session, name, recordings, actions) {
  const [section, row] = [fromTemplate("person"), session.verdicts.get(name)?.row];
  const isSettled = session.isSettled(name);
  const unjudged = [isSettled ? "It could not be judged" : "Not judged yet", "waiting"];
  const [said, style] = row ? reading(row, recordings.map(({ answer }) => answer)) : unjudged;
  section.querySelector(".who").textContent = name;
  section.querySelector(".says").replaceWith(element("span", said, `says ${style}`));
  section.querySelector(".rename").addEventListener("click", () => actions.rename(name));
  section.querySelector(".go-back").addEventListener("click", () => session.goBackTo(name));
  section.querySelector(".go-back").hidden = name === session.currentPerson;
  const threshold = recordings.find(({ answer }) => answer?.row.task === row?.task)?.answer?.threshold;
  const outdated = row && !isSettled ? ` Not yet judged for ${session.task}.` : "";
  section.querySelector(".why").textContent = row ? personNote(row, threshold) + outdated : "";
  for (const recording of recordings) {
    const line = section.querySelector("tbody").appendChild(element("tr", ""));
    const score = recording.refusal ? "" : (recording.answer?.row.probability?.toFixed(2) ?? "");
    line.append(element("td", recording.path), element("td", ...headline(recording)), element("td", score));
    line.appendChild(element("td", "")).append(whoseField(session, recording));
  }
  return section;
}

// Nothing is redrawn under someone who is typing a name.
function drawPeople(session, actions) {
  const typing = byId("people").querySelector("input:focus");
  if (typing && typing.value !== typing.defaultValue) return typing.addEventListener("blur", () => setTimeout(drawPeople, 0, session, actions), { once: true });
  const people = [...session.people];
  byId("people").replaceChildren(...people.map(([name, own]) => personSection(session, name, own, actions)));
  byId("names").replaceChildren(...people.map(([name]) => new Option(name)));
  byId("others").hidden = session.others.size === 0;
  byId("others").querySelector("ul").replaceChildren(...[...session.others].map(([path, cause]) => element("li", `${path}: ${cause}`)));
}

export function draw(session, actions) {
  setText(byId("status"), session.message);
  setText(byId("current"), session.currentPerson);
  byId("sign-in").hidden = !session.wantsToken;
  byId("retry").hidden = !session.needsRetry || session.wantsToken;
  byId("actions").hidden = byId("score").hidden = session.recordings.length + session.others.size === 0;
  if (session.tasks.length && `${[...byId("task").options].map(({ value }) => value)}` !== `${session.tasks}`) {
    byId("task").replaceChildren(...session.tasks.map((task) => new Option(task, task)));
  }
  byId("task").value = session.task;
  drawPeople(session, actions);
  drawCards(session, actions);
}
