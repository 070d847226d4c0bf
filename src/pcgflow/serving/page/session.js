// All that the page knows, and all that changes it. Nothing here touches the document.

import { isSameFile } from "./files.js";
import { People } from "./people.js";
import { ask } from "./server.js";

export class Session {
  tasks = [];
  task = "";
  token = "";
  wantsToken = false;
  message = "";
  needsRetry = false;
  recordings = []; // Each has its path, blob and person, its latest `answer` or `refusal`, and the last attempt's `failure`.
  others = new Map(); // Why each file that is no recording was not judged, by its path.
  verdicts = new Map(); // By the person's name.
  #nextId = 1;
  #people = new People();
  #isRoundUsed = false;
  #takes = 0;
  #work = new AbortController();
  #changed;

  constructor(onChange) {
    this.#changed = onChange;
  }

  get currentPerson() {
    return this.#people.current.name;
  }

  get hasUnsavedTakes() {
    return this.recordings.some(({ isTake, isSaved }) => isTake && !isSaved);
  }

  // A map from each person's name to their recordings.
  get people() {
    const people = new Map(this.recordings.map(({ person }) => [person.name, []]));
    for (const recording of this.recordings) people.get(recording.person.name).push(recording);
    return people;
  }

  isWaiting(recording) {
    return !recording.refusal && recording.answer?.row.task !== this.task;
  }

  say(message) {
    this.message = message;
    this.#changed();
  }

  ask(route, body, signal, site = "") {
    return ask(route, { task: this.task, site, token: this.token, body, signal });
  }

  async signIn(token) {
    this.token = token;
    this.tasks = [];
    await this.judge();
  }

  chooseTask(task) {
    this.task = task;
    return this.judge();
  }

  nextPerson() {
    if (this.#isRoundUsed) this.#people.next();
    this.#isRoundUsed = false;
    this.say(`New recordings go to ${this.currentPerson}.`);
  }

  goBackTo(name) {
    [this.#people.current, this.#isRoundUsed] = [this.#people.named(name), true];
    this.say(`New recordings go to ${name}.`);
  }

  // A name that is taken joins the two people.
  rename(name, newName) {
    const [person, other] = [this.#people.named(name), this.#people.named(newName)];
    if (!other) person.name = newName;
    if (other && other !== person) {
      for (const recording of this.people.get(name)) recording.person = other;
      this.#people.join(person, other);
      other.isUsed = true;
    }
    return this.judge();
  }

  move(recording, name) {
    recording.person = this.#people.named(name) ?? this.#people.add(name);
    recording.person.isUsed = true;
    this.#isRoundUsed ||= recording.person === this.#people.current;
    return this.judge();
  }

  add({ recordings, others = [] }) {
    const repeated = [];
    for (const recording of recordings) {
      const known = this.recordings.find((other) => isSameFile(recording, other));
      if (known) repeated.push(`${recording.path} (${known.person.name})`);
      else this.#keep(recording, this.#people.of(recording, [...this.recordings, ...recordings]));
    }
    for (const [path, cause] of others) this.others.set(path, cause);
    const more = repeated.length > 5 ? ` and ${repeated.length - 5} more` : "";
    return this.judge(repeated.length ? `Already in the list: ${repeated.slice(0, 5).join(", ")}${more}.` : "");
  }

  #keep(recording, person) {
    this.recordings.push({ ...recording, id: this.#nextId++, person });
    this.#isRoundUsed ||= !recording.isTake;
    person.isUsed = true;
  }

  // Returns what to call with the finished take, which stays with the person whom it began with.
  beginTake() {
    let person = this.#people.current;
    person.isUsed = this.#isRoundUsed = true;
    return (blob) => {
      while (person.joined) person = person.joined;
      this.#keep({ path: `Microphone ${++this.#takes}`, blob, isTake: true }, person);
      return this.judge();
    };
  }

  remove(recording) {
    this.recordings = this.recordings.filter((other) => other !== recording);
    return this.judge();
  }

  clear() {
    this.recordings = [];
    this.others.clear();
    [this.#people, this.#isRoundUsed] = [new People(), false];
    return this.judge();
  }

  // Asks for whatever is missing. It takes over from an earlier call, and every result stays until a new one is there.
  async judge(lastWords = "") {
    this.#work.abort();
    const { signal } = (this.#work = new AbortController());
    this.#forgetOutdatedVerdicts();
    for (const recording of this.recordings) recording.failure = null;
    this.say("");
    try {
      if (!this.tasks.length) await this.#loadTasks(signal);
      const waiting = this.recordings.filter((recording) => this.isWaiting(recording));
      for (const [place, recording] of waiting.entries()) {
        this.say(`Listening to ${place + 1} of ${waiting.length}…`);
        await this.#judgeRecording(recording, signal);
      }
      for (const [name, recordings] of this.people) await this.#judgePerson(name, recordings, signal);
      this.say(lastWords);
    } catch (error) {
      if (signal.aborted) return;
      this.wantsToken = Boolean(error.wantsToken);
      for (const recording of this.recordings.filter((one) => this.isWaiting(one))) recording.failure = error.message;
      this.say(`${error.message} ${lastWords}`.trim());
    }
    this.needsRetry = !signal.aborted && (!this.tasks.length || [...this.people.keys()].some((name) => !this.isSettled(name)));
    this.#changed();
  }

  // Whether a person's verdict is on all of their recordings, for the chosen task.
  isSettled(name) {
    return this.verdicts.get(name)?.key === this.#key(this.people.get(name));
  }

  #key(recordings) {
    return `${this.task} ${recordings.map(({ id }) => id)}`;
  }

  #forgetOutdatedVerdicts() {
    const people = this.people;
    for (const [name, { ids }] of this.verdicts) {
      if (`${people.get(name)?.map(({ id }) => id)}` !== `${ids}`) this.verdicts.delete(name);
    }
  }

  async #loadTasks(signal) {
    this.tasks = await this.ask("tasks", undefined, signal);
    if (!this.tasks.includes(this.task)) [this.task] = this.tasks;
    this.wantsToken = false;
  }

  async #judgeRecording(recording, signal) {
    try {
      recording.answer = await this.ask("recording", recording.blob, signal, recording.site);
    } catch (error) {
      if (!error.isFinal) throw error;
      recording.refusal = error.message;
    }
    signal.throwIfAborted();
  }

  async #judgePerson(name, recordings, signal) {
    if (this.isSettled(name)) return;
    let judged = recordings.filter(({ answer, refusal }) => answer && !refusal);
    const newest = judged.at(-1)?.answer.row.model;
    for (const recording of judged.filter(({ answer }) => answer.row.model !== newest)) await this.#judgeRecording(recording, signal);
    judged = judged.filter(({ refusal }) => !refusal);
    // The server gets each row's place in the list, and not its name.
    const rows = judged.map(({ answer }, place) => ({ ...answer.row, audio: answer.audio, path: `${place}` }));
    const row = rows.length ? await this.ask("person", JSON.stringify(rows), signal).catch((error) => this.#forgetOldModel(error, judged)) : null;
    signal.throwIfAborted();
    const loudest = row?.loudest ? judged[row.loudest].path : null;
    this.verdicts.set(name, { row: row && { ...row, patient: name, loudest }, key: this.#key(recordings), ids: recordings.map(({ id }) => id) });
    this.#changed();
  }

  // The server has a new model, so a retry must judge these recordings anew.
  #forgetOldModel(error, recordings) {
    if (error.isConflict) for (const recording of recordings) recording.answer = null;
    throw error;
  }
}
