"use strict";
// Small tools for the page's other scripts. Users' text is only ever set as textContent.

const DATA = {}; // what the sections bring, by name
const byId = (id) => document.getElementById(id);

const total = (values) => values.reduce((a, b) => a + b, 0);
const clip = (value, low, high) => Math.min(Math.max(value, low), high);

// Its children are nodes or text.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function button(text, action) {
  const node = Object.assign(element("button", "", text), { type: "button" });
  node.addEventListener("click", action);
  return node;
}

// Sections come and go, so the document listens for them all.
function on(type, selector, action) {
  document.addEventListener(type, (event) => {
    const node = event.target.closest?.(selector);
    if (node) action(node, event);
  });
}

// Redrawing is slow in a large study, so it waits for a pause in the calls. Text changes at once.
function afterPause(milliseconds, work) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, milliseconds());
  };
}

// With so many digits, and with an exponent only where Python's tables have one.
function formatted(value, digits) {
  if (!Number.isFinite(value)) return "undefined";
  const size = Math.abs(value);
  if (size >= 10 ** digits && size < 1e6) return value.toFixed(0);
  const rounded = Number(value.toPrecision(digits));
  return size >= Math.max(1e6, 10 ** digits) || (size > 0 && size < 1e-4) ? rounded.toExponential() : String(rounded);
}

const CONTROLS = "a[href], button:enabled, input:enabled, select:enabled, summary, [tabindex]";

// If the work moves or replaces the control that has the focus, the focus goes to its like, or else
// to the control that has taken its place.
function keepingFocus(node, work) {
  const before = document.activeElement;
  if (!node.contains(before)) return work();
  const nameOf = ({ tagName, dataset, ariaLabel, textContent }) => `${tagName} ${dataset.id ?? dataset.trial ?? ariaLabel ?? textContent}`;
  const controls = () => [...node.querySelectorAll(CONTROLS)];
  const [name, place] = [nameOf(before), controls().indexOf(before)];
  work();
  const now = controls();
  const like = [before, ...now].find((control) => control.isConnected && nameOf(control) === name);
  (like ?? (before.isConnected ? before : now[Math.min(place, now.length - 1)]))?.focus({ preventScroll: true });
}

const refill = (node, ...children) => keepingFocus(node, () => node.replaceChildren(...children));

// Makes a node's children like another's, and keeps those that are alike, with the user's state
// in them. What is `data-scripted` belongs to the scripts.
const morph = (node, wanted) => keepingFocus(node, () => morphChildren(node, wanted));

function morphChildren(node, wanted) {
  let present = node.firstChild;
  for (const fresh of [...wanted.childNodes]) {
    const known = fresh.id && byId(fresh.id);
    const isAlike = present?.nodeName === fresh.nodeName && !present.id && !fresh.id;
    const kept = known || (isAlike ? present : fresh);
    if (kept === present) present = present.nextSibling;
    else node.insertBefore(kept, present);
    if (kept === fresh || kept.dataset?.scripted !== undefined) continue;
    if (kept.nodeType !== Node.ELEMENT_NODE) {
      if (kept.data !== fresh.data) kept.data = fresh.data;
      continue;
    }
    for (const name of kept.getAttributeNames()) {
      if (name !== "open" && !fresh.hasAttribute(name)) kept.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
    }
    morphChildren(kept, fresh);
  }
  while (present) {
    const next = present.nextSibling;
    present.remove();
    present = next;
  }
}

// Markup from emo's own Python, which has escaped all text in it.
function parsed(html) {
  return Object.assign(document.createElement("template"), { innerHTML: html }).content;
}
