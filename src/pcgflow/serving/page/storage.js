// Keeping a tab's values over a reload, in the browser's own database.

const STORE = "values";
const OTHER_TABS_MS = 24 * 3600 * 1000; // A closed tab cannot clean up after itself.
let [database, tab] = [null, null];
let written = new Map();

function result(request) {
  return new Promise((resolve, reject) => Object.assign(request, { onsuccess: () => resolve(request.result), onerror: () => reject(request.error) }));
}

const keysOf = (owner) => IDBKeyRange.bound([owner], [owner, []]);

// Returns this tab's values by name, and deletes those that another tab has not touched for a day.
export async function loadValues() {
  tab = sessionStorage.tab ??= crypto.getRandomValues(new Uint32Array(2)).join();
  const opening = indexedDB.open("pcgflow");
  opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
  database = await result(opening);
  const store = database.transaction(STORE, "readwrite").objectStore(STORE);
  for (const [owner] of (await result(store.getAllKeys())).filter(([owner, name]) => owner !== tab && name === "time")) {
    if (Date.now() - (await result(store.get([owner, "time"]))) > OTHER_TABS_MS) store.delete(keysOf(owner));
  }
  const [keys, values] = await Promise.all([store.getAllKeys(keysOf(tab)), store.getAll(keysOf(tab))].map(result));
  return (written = new Map(keys.map(([, name], place) => [name, values[place]])));
}

// Replaces this tab's values, all or none. One that is the same object as last time is not written again.
export async function saveValues(values) {
  const [transaction, before] = [database.transaction(STORE, "readwrite"), written];
  const store = transaction.objectStore(STORE);
  const now = (written = new Map([...values, ["time", Date.now()]]));
  const isIntact = (await result(store.get([tab, "time"]))) === before.get("time"); // A write may have failed, or another tab cleaned up.
  if (!isIntact) store.delete(keysOf(tab));
  for (const name of before.keys()) if (!now.has(name)) store.delete([tab, name]);
  for (const [name, value] of now) if (!isIntact || before.get(name) !== value) store.put(value, [tab, name]);
  await new Promise((resolve, reject) => Object.assign(transaction, { oncomplete: resolve, onabort: reject }));
}
