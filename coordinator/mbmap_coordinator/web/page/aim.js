// Keeps a click from acting on a button that the operator did not aim at.
//
// Lists change under the pointer, by this operator's last click or by another's. A click is dropped
// if it is the second of a double click, or if another button was in its place a moment ago.

import { tell } from "./sending.js";

const REACTION_MS = 1000;
const AIMED = "#banners button, #toast button, main button.small, #detail .actions button";
let layouts = [];

const recent = () => layouts.filter(({ until }) => performance.now() - until < REACTION_MS);

/** Call it just before the page changes by itself. */
export function rememberLayout() {
  const places = [...document.querySelectorAll(AIMED)].map((button) => [button, button.getBoundingClientRect()]);
  layouts = [...recent(), { until: performance.now(), places }];
}

function guard(event) {
  const { target, detail: clicks, clientX: x, clientY: y } = event;
  const button = target.closest(AIMED);
  if (!button || !clicks) return; // the keyboard's focus stays with its own button
  const wasThere = ([other, box]) => other !== button && box.left <= x && x <= box.right && box.top <= y && y <= box.bottom;
  const hasMoved = recent().some(({ places }) => places.some(wasThere));
  if (clicks > 1 || hasMoved) event.stopPropagation();
  if (clicks === 1 && hasMoved) tell("The list has just moved, so that click did nothing. Look, and click again.");
}

addEventListener("click", guard, { capture: true });
