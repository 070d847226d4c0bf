// Asking the server. Every failure becomes a ServerError with a message that is true.

const WAIT_MS = 120_000;
const [UNAUTHORIZED, CONFLICT, TOO_LARGE, UNPROCESSABLE] = [401, 409, 413, 422];

export class ServerError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.wantsToken = status === UNAUTHORIZED;
    this.isConflict = status === CONFLICT;
    this.isFinal = status === TOO_LARGE || status === UNPROCESSABLE; // Asking again would not help.
  }
}

// A header holds bytes, and the server compares those of UTF-8.
function authorization(token) {
  return token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
}

export async function ask(route, { task = "", site = "", token = "", body, signal }) {
  const limit = AbortSignal.timeout(WAIT_MS);
  const options = { method: body ? "POST" : "GET", headers: authorization(token), body: body instanceof Blob ? body : JSON.stringify(body) };
  let response;
  try {
    response = await fetch(`page/${route}?${new URLSearchParams({ task, site })}`, { ...options, signal: signal ? AbortSignal.any([signal, limit]) : limit });
  } catch {
    throw new ServerError(limit.aborted ? "The server took too long." : "The server cannot be reached.");
  }
  if (response.status === UNAUTHORIZED) throw new ServerError(token ? "That token is wrong." : "Sign in first.", UNAUTHORIZED);
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  const cause = response.status === TOO_LARGE ? "It is larger than the server or its proxy takes." : `The server answered ${response.status}.`;
  throw new ServerError(answer?.error ?? cause, response.status);
}
