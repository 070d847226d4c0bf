// All that the page knows, and all that changes it. Nothing here touches the document.

import { readRecording, readStarts, readTables } from "./files.js";
import { latest, People } from "./people.js";
import { ask } from "./server.js";

const NOBODY = { key: null, patient: null };
const MOST_LISTED = 5;

export class Session {
  tasks = [];
  task = "";
  token = "";
  wantsToken = false;
  message = "";
  needsRetry = false;
  people = new People();
  recordings = []; // Each has its path, blob and person, its latest `answer` or `refusal`, and the last attempt's `failure`.
  others = new Map(); // Why each file that is no recording was not judged, by its path.
  #drops = []; // Those that the server has not yet sorted.
  #notes = []; // What is to be said once the work is done.
  #counts = { ids: 0, takes: 0 };
  #work = new AbortController();
  #finished = Promise.resolve();
  #changed;

  constructor(onChange) {
    this.#changed = onChange;
  }

  // What outlives a reload, by name. The large parts stand alone, so that each is written once.
  get values() {
    const recordings = this.recordings.map(({ blob, answer, ...rest }) => rest);
    const state = { task: this.task, people: { ...this.people }, recordings, others: this.others, counts: this.#counts };
    return new Map([["state", state], ...this.recordings.flatMap(({ id, blob, answer }) => [[`blob ${id}`, blob], [`answer ${id}`, answer]])]);
  }

  restore(values) {
    if (!values.has("state")) return;
    const { task, people, recordings, others, counts } = values.get("state");
    [this.task, this.others, this.#counts] = [task, others, counts];
    Object.assign(this.people, people);
    this.recordings = recordings.map((rest) => ({ ...rest, blob: values.get(`blob ${rest.id}`), answer: values.get(`answer ${rest.id}`) }));
  }

  get waitingFiles() {
    return this.#drops.flatMap(({ files }) => files);
  }

  get isEmpty() {
    return this.recordings.length + this.others.size + this.#drops.length === 0;
  }

  get hasUnsavedTakes() {
    return this.recordings.some(({ isTake, isSaved }) => isTake && !isSaved);
  }

  // A map from each person who has recordings to those.
  get recordingsByPerson() {
    const byPerson = new Map(this.people.all.map((person) => [person, []]));
    for (const recording of this.recordings) byPerson.get(recording.person).push(recording);
    return new Map([...byPerson].filter(([, recordings]) => recordings.length));
  }

  isWaiting(recording) {
    return !recording.refusal && recording.answer?.row.task !== this.task;
  }

  // Whether a person's verdict is on all of their recordings, for the chosen task.
  isSettled(person, recordings) {
    if (person.name === null) return !recordings.some((recording) => this.isWaiting(recording));
    return person.judged?.task === this.task && person.judged.ids === idsOf(recordings);
  }

  say(message) {
    this.message = message;
    this.#changed();
  }

  ask(route, body, signal, site = "") {
    return ask(route, { task: this.task, site, token: this.token, body, signal });
  }

  signIn(token) {
    [this.token, this.tasks] = [token, []];
    this.judge();
  }

  chooseTask(task) {
    this.task = task;
    this.judge();
  }

  nextPerson() {
    this.people.next();
    this.say(`Takes go to ${this.people.current.name}, and a name or folder from before is now someone else.`);
  }

  choosePerson(person) {
    this.people.current = this.people.chosen = Object.assign(person, { isUsed: true });
    this.say(`The next files and takes go to ${person.name}.`);
  }

  rename(person, name) {
    const renamed = this.people.rename(person, name);
    for (const recording of this.recordings) if (recording.person === person) recording.person = renamed;
    this.judge();
  }

  move(recording, name) {
    recording.person = Object.assign(this.people.named(name) ?? this.people.add(name), { isUsed: true });
    this.judge();
  }

  // The user has said that each folder among these recordings, which were nobody's, is one person.
  async splitByFolder(nobody) {
    const recordings = this.recordingsByPerson.get(nobody).filter(({ path }) => path.includes("/"));
    const { round } = recordings[0];
    try {
      const found = await this.ask("people", { paths: recordings.map(({ path }) => path), by_folder: true });
      for (const each of this.recordings.filter((each) => each.person === nobody && recordings.includes(each))) {
        each.person = this.people.withKey(round, found.recordings[each.path]);
      }
      this.judge();
    } catch (error) {
      this.say(error.message);
    }
  }

  add(files) {
    if (!files.length) return this.say("That holds no files.");
    this.#drops.push({ files, round: this.people.round, chosen: this.people.chosen });
    this.people.chosen = null;
    this.judge();
  }

  // Returns what to call with the finished take, which stays with the person whom it began with.
  beginTake() {
    const person = Object.assign(this.people.current, { isUsed: true });
    return (blob) => {
      const number = ++this.#counts.takes;
      this.recordings.push({ id: ++this.#counts.ids, path: `Microphone ${number}`, number, blob, isTake: true, person: latest(person) });
      this.judge();
    };
  }

  remove(recording) {
    this.recordings = this.recordings.filter((other) => other !== recording);
    this.judge();
  }

  clear() {
    [this.people, this.recordings, this.others, this.#drops, this.#notes] = [new People(), [], new Map(), [], []];
    this.judge();
  }

  // Resolves when the latest call of `judge` has ended.
  async finish() {
    for (let awaited; awaited !== this.#finished; ) await (awaited = this.#finished);
  }

  // Asks for whatever is missing. It takes over from an earlier call, and every result stays until a new one is there.
  judge() {
    this.#work.abort();
    this.#work = new AbortController();
    const byPerson = this.recordingsByPerson;
    for (const person of this.people.all) {
      if (person.judged?.ids !== idsOf(byPerson.get(person) ?? [])) person.answer = person.judged = null;
    }
    for (const recording of this.recordings) recording.failure = null;
    this.needsRetry = false;
    this.say("");
    this.#finished = this.#judgeAll(this.#work.signal);
  }

  async #judgeAll(signal) {
    let failure = "";
    try {
      if (!this.tasks.length) await this.#loadTasks(signal);
      while (this.#drops.length) await this.#sortDrop(this.#drops[0], signal);
      const waiting = this.recordings.filter((recording) => this.isWaiting(recording));
      let done = 0;
      // Those who lack only their own verdict, as after a correction, need not wait for a long list.
      const work = ([, recordings]) => Number(recordings.some((recording) => this.isWaiting(recording)));
      for (const [person, recordings] of [...this.recordingsByPerson].sort((one, other) => work(one) - work(other))) {
        for (const recording of recordings.filter((each) => this.isWaiting(each))) {
          this.say(`Listening to ${++done} of ${waiting.length}…`);
          await this.#judgeRecording(recording, signal);
        }
        if (!this.isSettled(person, recordings)) await this.#judgePerson(person, recordings, signal);
      }
    } catch (error) {
      if (signal.aborted) return;
      [this.wantsToken, this.needsRetry] = [Boolean(error.wantsToken), true];
      for (const recording of this.recordings.filter((each) => this.isWaiting(each))) recording.failure = error.message;
      failure = this.#drops.length ? `${error.message} Files that wait for it: ${this.waitingFiles.length}.` : error.message;
    }
    this.say([failure, ...this.#notes.splice(0)].join(" ").trim());
  }

  async #loadTasks(signal) {
    this.tasks = await this.ask("tasks", undefined, signal);
    if (!this.tasks.includes(this.task)) [this.task] = this.tasks;
    this.wantsToken = false;
  }

  // The server says which of a drop's files are recordings, and whose they are.
  async #sortDrop(drop, signal) {
    const among = (paths) => {
      const places = new Map(paths.map((path, place) => [path, place]));
      return drop.files.filter(({ path }) => places.has(path)).sort((one, other) => places.get(one.path) - places.get(other.path));
    };
    this.say(`Reading the files (${drop.files.length})…`);
    const sorted = await this.ask("files", { starts: await readStarts(drop.files) }, signal).catch(asRefusal);
    const { recordings: paths = [], tables = [], others = [] } = sorted;
    const read = await Promise.all(among(paths).map(readRecording));
    const found = paths.length ? await this.ask("people", { paths, tables: await readTables(among(tables)) }, signal).catch(asRefusal) : {};
    signal.throwIfAborted();
    this.#drops.shift();
    if (sorted.refusal) this.#notes.push(`Nothing was added. ${sorted.refusal}`);
    for (const path of others) this.others.set(path, "it is no recording that the page can read");
    for (const { path } of read.filter(({ blob }) => !blob)) this.others.set(path, "it could not be read from the disk");
    this.#notes.push(...(found.notes ?? []));
    this.#keepRecordings(this.#withoutRepeats(read.filter(({ blob }) => blob)), found, drop);
  }

  #withoutRepeats(recordings) {
    const stamps = new Set(this.recordings.map(({ stamp }) => stamp));
    const repeated = recordings.filter(({ stamp }) => stamps.has(stamp)).map(({ path }) => path);
    const more = repeated.length > MOST_LISTED ? ` and ${repeated.length - MOST_LISTED} more` : "";
    if (repeated.length) this.#notes.push(`Already in the list: ${repeated.slice(0, MOST_LISTED).join(", ")}${more}.`);
    return recordings.filter(({ stamp }) => !stamps.has(stamp));
  }

  #keepRecordings(recordings, found, { round, chosen }) {
    if (!recordings.length) return;
    const told = recordings.map(({ path }) => found.recordings?.[path] ?? NOBODY);
    const patients = [...new Set(told.map(({ patient }) => patient).filter((patient) => patient !== null))];
    const person = chosen && patients.length < 2 && !found.refusal ? latest(chosen) : null;
    if (chosen && !person) this.#notes.push(`These did not go to ${latest(chosen).name}, since they ${found.refusal ? "may be of several" : `are of ${patients.length}`} people.`);
    if (person && patients.length && patients[0] !== person.name) this.#notes.push(`What is named for ${patients[0]} went to ${person.name}.`);
    for (const [place, recording] of recordings.entries()) {
      const named = person && told[place].key === null ? person : this.people.withKey(round, told[place], person);
      if (named.name === null) named.refusal = found.refusal ?? named.refusal;
      this.recordings.push({ ...recording, id: ++this.#counts.ids, round, site: told[place].site, person: person ?? named });
    }
  }

  async #judgeRecording(recording, signal) {
    const answer = await this.ask("recording", recording.blob, signal, recording.site).catch(asRefusal);
    signal.throwIfAborted();
    Object.assign(recording, answer.refusal ? { answer: null, refusal: answer.refusal } : { answer });
    this.#changed();
  }

  async #judgePerson(person, recordings, signal) {
    const judged = () => recordings.filter(({ answer }) => answer);
    const askServer = () => this.ask("person", judged().map(({ answer, path }) => ({ ...answer.assessment, path })), signal);
    const afterNewModel = async (error) => {
      if (!error.isConflict) throw error;
      for (const recording of judged()) await this.#judgeRecording(recording, signal);
      return askServer();
    };
    const answer = judged().length ? await askServer().catch(afterNewModel) : null;
    signal.throwIfAborted();
    Object.assign(person, { answer, judged: { task: this.task, ids: idsOf(recordings) } });
    this.#changed();
  }
}

function idsOf(recordings) {
  return recordings.map(({ id }) => id).join();
}

// An error that asking again would not mend is an answer.
function asRefusal(error) {
  if (!error.isFinal) throw error;
  return { refusal: error.message };
}
