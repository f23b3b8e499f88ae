// Talks to the coordinator. The token stays in this tab, and no cookie is used.

const PATIENCE_MS = 60_000;
const answers = new Map();

export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status; // 0: no answer
  }
}

export const heldToken = () => sessionStorage.getItem("token");
export const keepToken = (token) => sessionStorage.setItem("token", token);
export const forgetToken = () => sessionStorage.removeItem("token");

async function request(path, options = {}, patience = PATIENCE_MS) {
  const headers = { ...options.headers };
  if (heldToken()) headers.Authorization = `Bearer ${heldToken()}`;
  let response, text;
  try {
    const signal = AbortSignal.any([AbortSignal.timeout(patience), options.signal].filter(Boolean));
    response = await fetch(`api/${path}`, { ...options, headers, signal, cache: "no-store" });
    text = await response.text();
  } catch {
    throw new Refusal(0, "the coordinator does not answer");
  }
  if (response.ok || response.status === 304) return { response, text };
  const isOurs = response.headers.get("Content-Type")?.startsWith("application/json");
  const { plain, error } = isOurs ? JSON.parse(text) : { error: `the server answers with HTTP error ${response.status}` };
  throw new Refusal(response.status, plain ?? error);
}

export async function get(path, query) {
  return JSON.parse((await request(query ? `${path}?${new URLSearchParams(query)}` : path)).text);
}

/** Like `get`, but gives the very same object again while the answer has not changed. */
export async function poll(path, patience) {
  const last = answers.get(path);
  const { response, text } = await request(path, { headers: last && { "If-None-Match": last.tag } }, patience);
  if (response.status !== 304) answers.set(path, { tag: response.headers.get("ETag"), value: JSON.parse(text) });
  return answers.get(path).value;
}

export async function post(path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  return JSON.parse((await request(path, { method: "POST", headers, body: JSON.stringify(body), signal })).text);
}

/** An answer, held in the browser. A plain link could not carry the token. */
export async function addressOf(path, type, mark = "") {
  return URL.createObjectURL(new Blob([mark, (await request(path)).text], { type }));
}

export async function download(path, name) {
  const link = document.createElement("a");
  const mark = name.endsWith(".csv") ? "\ufeff" : ""; // or Excel takes UTF-8 for its own code page
  link.href = await addressOf(path, "", mark);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), PATIENCE_MS);
}
