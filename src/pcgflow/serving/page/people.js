// Whose each recording is. A person is an object with a `name`, which no other has.

export class People {
  current = null; // Who gets the takes, and the files whose names tell nothing.
  #all = new Set();
  #byKey = new Map(); // By what a file's name tells, within one round.
  #rounds = 0;
  #numbered = 0;

  constructor() {
    this.next();
  }

  named(name) {
    return [...this.#all].find((person) => person.name === name);
  }

  add(wanted, round = this.current.round) {
    let name = wanted;
    for (let copy = 2; this.named(name); copy++) name = `${wanted} (${copy})`;
    const person = { name, round };
    this.#all.add(person);
    return person;
  }

  // After "Next person", a name or a folder that was there before is someone else's.
  next() {
    while (this.named(`Person ${++this.#numbered}`));
    this.current = this.add(`Person ${this.#numbered}`, ++this.#rounds);
  }

  // As `predict --by patient` does without a table. One name in two folders may be two people.
  of({ named, folder }, others) {
    if (named === null && !folder) return this.current;
    const key = JSON.stringify([this.current.round, folder, named]);
    if (!this.#byKey.has(key)) {
      const isShared = others.some((other) => other.named === named && other.folder !== folder);
      if (named === this.current.name && !this.current.isUsed) return this.#byKey.set(key, this.#standAside()).get(key);
      this.#byKey.set(key, this.add(named === null ? folder : isShared && folder ? `${folder}/${named}` : named));
    }
    return this.#byKey.get(key);
  }

  // A saved take may have the name that was waiting for the next one.
  #standAside() {
    const person = this.current;
    this.next();
    this.current.round = person.round;
    return person;
  }

  join(person, into) {
    this.#all.delete(person);
    for (const [key, other] of this.#byKey) if (other === person) this.#byKey.set(key, into);
    if (this.current === person) this.current = into;
    person.joined = into;
  }
}
