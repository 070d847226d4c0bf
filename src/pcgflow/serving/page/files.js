// From what was dropped or chosen to recordings in memory, each with the person that its name tells.

import { CHEST_SITE, NAME_WITH_PATIENT } from "./names.js";

const SIDE_FILE = /\.(hea|dat|tsv|txt|csv|json|xml|xlsx?|pdf|md|html|png|jpe?g|docx?|ini|db)$/i;
const HIDDEN = /(^|\/)(\.|__MACOSX)/;

// As `predict --by patient` does without a table: the name up to its chest site, or else the folder.
function whose(path) {
  const parts = path.split("/");
  const [stem, folder] = [parts.pop().replace(/\.[^.]*$/, ""), parts.join("/")];
  const lastWord = stem.match(/\p{L}+/gu)?.at(-1) ?? "";
  return { named: NAME_WITH_PATIENT.exec(stem)?.[1] ?? null, folder, site: CHEST_SITE.test(lastWord) ? lastWord : "" };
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
  const [recordings, others, unreadable] = [[], [], []];
  for (const { path, open } of listed.filter(({ path }) => !HIDDEN.test(path))) {
    if (SIDE_FILE.test(path)) {
      others.push(path);
      continue;
    }
    try {
      const file = await open();
      recordings.push({ path, ...whose(path), stamp: `${file.size} ${file.lastModified}`, blob: new Blob([await file.arrayBuffer()]) });
    } catch {
      unreadable.push(path);
    }
  }
  return { recordings, others, unreadable };
}
