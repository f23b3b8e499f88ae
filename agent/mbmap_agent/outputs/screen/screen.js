// Shows what the agent says, for no longer than it says. Every doubt ends in a blank face.

const ASK_EVERY_MS = 1000;
const SILENCE_MS = 4000;
const GAP_MS = 200; // dark between two pages, so that the eye sees the change

const face = document.getElementById("face");
let pages = [];
let began = 0; // when the first of these pages went up
let ends = { steady: 0, wall: 0 }; // a sleeping machine stops the one clock, and NTP moves the other
let drawn = "";

async function ask() {
  const sent = { steady: performance.now(), wall: Date.now() };
  try {
    const answer = await fetch("display", { signal: AbortSignal.timeout(SILENCE_MS) });
    const display = await answer.json();
    if (JSON.stringify(display.pages) !== JSON.stringify(pages)) began = performance.now();
    const ms = Math.min(1000 * display.seconds, SILENCE_MS);
    pages = display.pages;
    ends = { steady: sent.steady + ms, wall: sent.wall + ms };
    face.style.setProperty("--lines", display.lines);
    face.style.setProperty("--width", display.width);
  } catch {
    // What shows runs out by itself.
  }
  setTimeout(ask, ASK_EVERY_MS);
}

function linesNow() {
  const now = performance.now();
  if (now >= ends.steady || Date.now() >= ends.wall || !pages.length) return [];
  if (pages.length === 1) return pages[0].lines;
  let ms = (now - began) % pages.reduce((sum, page) => sum + 1000 * page.seconds, 0);
  for (const page of pages) {
    if (ms < 1000 * page.seconds - GAP_MS) return ms < 0 ? [] : page.lines;
    ms -= 1000 * page.seconds;
  }
  return [];
}

function draw() {
  const lines = linesNow();
  if (JSON.stringify(lines) === drawn) return;
  drawn = JSON.stringify(lines);
  face.replaceChildren(
    ...lines.map((line) => Object.assign(document.createElement("div"), { textContent: line })),
  );
}

ask();
setInterval(draw, 50);
