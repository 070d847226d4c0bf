// From what was dropped or chosen to recordings in memory, each with the person that its name tells.

import { CHEST_SITE, NAME_WITH_PATIENT } from "./names.js";

const SIDE_FILE = /\.(hea|dat|tsv|txt|csv|json|xml|xlsx?|pdf|md|html|png|jpe?g|docx?|ini|db)$/i;
const SAVED_TAKE = /^(.+) Microphone \d+( ?\(\d+\))?$/;
const HIDDEN = /(^|\/)(\.|__MACOSX)/;

// What a path tells: the name up to its chest site, or that of a saved take's person, and the folder.
function whose(path) {
  const parts = path.split("/");
  const [stem, folder] = [parts.pop().replace(/\.[^.]*$/, ""), parts.join("/")];
  const lastWord = stem.match(/\p{L}+/gu)?.at(-1) ?? "";
  const named = (NAME_WITH_PATIENT.exec(stem) ?? SAVED_TAKE.exec(stem))?.[1] ?? null;
  return { named, folder, site: CHEST_SITE.test(lastWord) ? lastWord : "" };
}

async function filesUnder(entry) {
  if (entry.isFile) return [{ path: entry.fullPath.slice(1), open: () => new Promise((...ends) => entry.file(...ends)) }];
  const [reader, found] = [entry.createReader(), []];
  for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length; ) {
    for (const inside of some) found.push(...(await filesUnder(inside)));
  }
  return found.sort((one, other) => one.path.localeCompare(other.path));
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

// The bytes are copied at once, so that it does not matter what becomes of the file.
export async function read(listed) {
  const [recordings, others] = [[], []];
  for (const { path, open } of listed.filter(({ path }) => !HIDDEN.test(path))) {
    if (SIDE_FILE.test(path)) {
      others.push([path, "it holds no audio"]);
      continue;
    }
    try {
      const blob = new Blob([await (await open()).arrayBuffer()]);
      recordings.push({ path, ...whose(path), blob, stamp: await stampOf(blob) });
    } catch {
      others.push([path, "it could not be read from the disk"]);
    }
  }
  return { recordings, others };
}

// Two FNV hashes of the content. The browser's own digests are only there on localhost and over HTTPS.
async function stampOf(blob) {
  const bytes = new Uint8Array(await blob.arrayBuffer());
  let [forwards, backwards] = [0x811c9dc5, 0x811c9dc5];
  for (let i = 0; i < bytes.length; i++) {
    forwards = Math.imul(forwards ^ bytes[i], 0x01000193);
    backwards = Math.imul(backwards ^ bytes[bytes.length - 1 - i], 0x01000193);
  }
  return `${bytes.length} ${forwards} ${backwards}`;
}

export function isSameFile(one, other) {
  return one.path === other.path && one.stamp === other.stamp;
}
