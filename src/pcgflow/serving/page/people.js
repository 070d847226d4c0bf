// The people whom the server or the user has named. A person is an object with a `name` that no other has.
// One whose name is null holds the recordings that are nobody's yet, and gets no verdict.

export class People {
  all = [];
  current = null; // Who gets the microphone's takes.
  chosen = null; // Who gets the next files, after "Add recordings here".
  round = 0; // After "Next person", a key that was there before is someone else's.

  constructor() {
    this.next();
  }

  named(name) {
    return this.all.find((person) => person.name === name);
  }

  get unusedName() {
    let number = 1;
    while (this.named(`Person ${number}`)) number++;
    return `Person ${number}`;
  }

  add(wanted) {
    let name = wanted;
    for (let copy = 2; name !== null && this.named(name); copy++) name = `${wanted} (${copy})`;
    this.all.push({ name, keys: [], since: new Date() });
    return this.all.at(-1);
  }

  next() {
    if (!this.current || this.current.isUsed) this.current = this.add(this.unusedName);
    this.chosen = null;
    this.round++;
  }

  // The person whom the server's key stood for in this round. If it is new, it stands for `person` or a new one.
  withKey(round, { key, patient }, person = null) {
    const known = this.all.find(({ keys }) => keys.includes(`${round} ${key}`));
    if (known) return known;
    (person ??= this.add(patient)).keys.push(`${round} ${key}`);
    return person;
  }

  // A name that is taken joins the two people. Returns who has it now.
  rename(person, name) {
    if (person.name === null) person.keys = []; // Further files without a name may be anybody's.
    const other = this.named(name);
    if (!other) return Object.assign(person, { name });
    this.all = this.all.filter((each) => each !== person);
    other.keys.push(...person.keys);
    if (this.current === person) this.current = other;
    if (this.chosen === person) this.chosen = other;
    other.isUsed = true;
    return (person.joined = other);
  }
}

// Who a person is now, who may have been joined to another since a take or a drop began.
export function latest(person) {
  return person.joined ? latest(person.joined) : person;
}
