// Requests to the server, and the making of elements and of text.

export const byId = (id) => document.getElementById(id);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Children that are strings become text nodes, so a name or a label is never parsed as HTML. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const colourOf = (kind) => getComputedStyle(document.body).getPropertyValue(`--${kind}`);

/** The path is relative, so it stays under the token in the page's own address. */
export async function request(method, path, body) {
  let response;
  try {
    response = await fetch(path, {
      method,
      body: body instanceof Blob ? body : JSON.stringify(body),
    });
  } catch {
    throw new Error(
      "The server does not answer, so that was not saved. All that the page shows is saved. " +
        "Run bayeshrv review again to go on.",
    );
  }
  const isJson = response.headers.get("content-type") === "application/json";
  const answer = isJson ? await response.json() : { error: await response.text() };
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** A typed array from base64. */
export function unpack(text, Type) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Type(bytes.buffer);
}

/** The first index whose value is at least `value`. */
export function lowerBound(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Runs `work` one at a time. Calls that come meanwhile lead to one further run. */
export function coalesced(work) {
  let [isRunning, isWanted] = [false, false];
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      isRunning = false;
    }
  };
}

/** Seconds as 1:02:03, with `decimals` places. */
export function clockText(seconds, decimals = 0) {
  const scale = 10 ** decimals;
  const whole = Math.floor(Math.abs(seconds) * scale + 1e-4) / scale;
  const minutes = String(Math.floor(whole / 60) % 60).padStart(2, "0");
  const rest = (whole % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  return `${seconds < 0 && whole ? "−" : ""}${Math.floor(whole / 3600)}:${minutes}:${rest}`;
}

/** The seconds of "90", "12:30" or "1:02:03.5", or NaN. */
export function parseClock(text) {
  if (!/^\d+(:\d+){0,2}(\.\d*)?$/.test(text.trim())) return Number.NaN;
  return text.split(":").reduce((seconds, part) => 60 * seconds + Number(part), 0);
}

export function durationText(seconds) {
  if (seconds < 90) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  return seconds < 5400 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** `id` is "message" for what went wrong, or "notice" for what was done. */
export function showMessage(text, id = "message") {
  for (const other of ["message", "notice"]) byId(other).hidden = other !== id || !text;
  byId(id).textContent = text;
}
