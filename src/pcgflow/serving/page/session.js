// All that the page knows, and all that changes it. Nothing here touches the document.

import { ask } from "./server.js";

export class Session {
  tasks = [];
  task = "";
  token = "";
  wantsToken = false;
  message = "";
  needsRetry = false;
  recordings = []; // Each has its path and blob, its latest `answer` or `refusal`, and the last attempt's `failure`.
  verdicts = new Map(); // By person.
  #nextId = 1;
  #person = 1;
  #takes = 0;
  #work = new AbortController();
  #changed;

  constructor(onChange) {
    this.#changed = onChange;
  }

  get currentPerson() {
    return `Person ${this.#person}`;
  }

  get hasUnsavedTakes() {
    return this.recordings.some(({ isTake, isSaved }) => isTake && !isSaved);
  }

  // A map from each person's name to their recordings. One name in two folders may be two people.
  get people() {
    const people = new Map();
    for (const recording of this.recordings) {
      const { named, folder, unnamed } = recording;
      const isShared = this.recordings.some((other) => other.named === named && other.folder !== folder);
      const name = named === null ? folder || unnamed : isShared && folder ? `${folder}/${named}` : named;
      people.set(name, [...(people.get(name) ?? []), recording]);
    }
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
    if (this.people.has(this.currentPerson)) this.#person += 1;
    this.say(`New recordings go to ${this.currentPerson}.`);
  }

  add({ recordings, others = [], unreadable = [] }) {
    const known = (one) => this.recordings.some((other) => other.path === one.path && other.stamp === one.stamp);
    const repeated = recordings.filter(known).map(({ path }) => path);
    for (const recording of recordings) {
      if (!known(recording)) this.recordings.push({ ...recording, id: this.#nextId++, unnamed: this.currentPerson });
    }
    const leftOut = { "Already in the list": repeated, "Left out, as they hold no audio": others, "Could not be read from the disk": unreadable };
    const notes = Object.entries(leftOut).filter(([, paths]) => paths.length);
    return this.judge(notes.map(([cause, paths]) => `${cause}: ${paths.slice(0, 5).join(", ")}${paths.length > 5 ? ` and ${paths.length - 5} more` : ""}.`).join(" "));
  }

  addTake(blob) {
    return this.add({ recordings: [{ path: `Microphone ${++this.#takes}`, named: null, folder: "", blob, isTake: true }] });
  }

  remove(recording) {
    this.recordings = this.recordings.filter((other) => other !== recording);
    return this.judge();
  }

  clear() {
    this.recordings = [];
    this.#person = 1;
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
