// The connection to the agent.
import { redraw } from "./dom.js";

// The agent sends a line twice a second.
const silenceLimit = 6000;
const retryPause = 1000;

class Refused extends Error {}

// adoptToken moves a token out of the address bar, and so out of screenshots
// and bookmarks, into storage that only this tab has, and only for this port.
export function adoptToken() {
  const token = /^#token=(\w+)$/.exec(location.hash)?.[1];
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
  return Boolean(token);
}

async function open(route, query, signal) {
  const response = await fetch(`data/${route}?${new URLSearchParams(query)}`, {
    signal, headers: { Authorization: `Bearer ${sessionStorage.getItem("token")}` },
  });
  if (response.status === 401) throw new Refused("the token was refused");
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

const ask = async (route, query = {}) => (await open(route, query, AbortSignal.timeout(40000))).json();

async function readFeed(updated) {
  const abort = new AbortController();
  let timer;
  const expectMore = () => {
    clearTimeout(timer);
    timer = setTimeout(() => abort.abort(), silenceLimit);
  };
  try {
    expectMore();
    const reader = (await open("feed", {}, abort.signal)).body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", first = true; ;) {
      const { done, value } = await reader.read();
      if (done) return;
      expectMore();
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      for (const line of lines) {
        const update = JSON.parse(line);
        try {
          updated(update, first);
        } catch (error) {
          // Unlike a broken connection, this is a bug.
          reportError(error);
          return;
        }
        first = false;
      }
    }
  } finally {
    clearTimeout(timer);
    abort.abort();
  }
}

// follow passes on updates, and connects again until the token is refused. The
// first update of a connection is whole.
export async function follow({ updated, lost, refused }) {
  for (;;) {
    try {
      await readFeed(updated);
    } catch (error) {
      if (error instanceof Refused) return refused();
    }
    lost();
    await new Promise((resume) => setTimeout(resume, retryPause));
  }
}

// Latest keeps one answer up to date. It asks again when the version has changed
// or the last try failed, but rests in between, longer the more the answer cost.
export class Latest {
  value;
  error;
  #version;
  #restUntil = 0;

  constructor(route, query) {
    this.request = () => ask(route, query);
  }

  async refresh(version) {
    const began = performance.now();
    if (version === this.#version || began < this.#restUntil) return;
    this.#restUntil = Infinity;
    try {
      [this.value, this.error, this.#version] = [await this.request(), "", version];
    } catch (error) {
      this.error = error.message;
    }
    this.#restUntil = performance.now() + Math.min(retryPause + 4 * (performance.now() - began), 10 * retryPause);
    redraw();
  }
}
