// From what was dropped or chosen to files, each with its `path` and a function that `open`s it.

const START_BYTES = 12;

async function filesUnder(entry) {
  if (entry.isFile) return [{ path: entry.fullPath.slice(1), open: () => new Promise((...ends) => entry.file(...ends)) }];
  const [reader, entries] = [entry.createReader(), []];
  for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length; ) entries.push(...some);
  return (await Promise.all(entries.map(filesUnder))).flat();
}

export function chosen(files) {
  return [...files].map((file) => ({ path: file.webkitRelativePath || file.name, open: async () => file }));
}

// The entries must be taken before the first await, after which the browser empties the drop.
export async function dropped(transfer) {
  const items = [...transfer.items].filter((item) => item.kind === "file").map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const lists = await Promise.all(items.map(([entry, file]) => (entry?.isDirectory ? filesUnder(entry) : chosen([file]))));
  return lists.flat();
}

// The first so many bytes, or all of them. It is null for a file that is gone or locked.
async function readBytes({ open }, count) {
  return open().then((file) => file.slice(0, count).arrayBuffer()).then((buffer) => new Uint8Array(buffer), () => null);
}

async function encodedByPath(files, count) {
  const encoded = (bytes) => btoa(Array.from(bytes ?? [], (byte) => String.fromCharCode(byte)).join(""));
  return Object.fromEntries(await Promise.all(files.map(async (file) => [file.path, encoded(await readBytes(file, count))])));
}

export const readStarts = (files) => encodedByPath(files, START_BYTES);
export const readTables = (files) => encodedByPath(files);

// The bytes are copied, so that it does not matter what becomes of the file. The `stamp` is two FNV hashes of them,
// since the browser's own digests are only there on localhost and over HTTPS.
export async function readRecording(file) {
  const bytes = await readBytes(file);
  if (!bytes) return { path: file.path };
  let [forwards, backwards] = [0x811c9dc5, 0x811c9dc5];
  for (let i = 0; i < bytes.length; i++) {
    forwards = Math.imul(forwards ^ bytes[i], 0x01000193);
    backwards = Math.imul(backwards ^ bytes[bytes.length - 1 - i], 0x01000193);
  }
  return { path: file.path, blob: new Blob([bytes]), stamp: `${bytes.length} ${forwards} ${backwards} ${file.path}` };
}
