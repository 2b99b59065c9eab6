"use strict";
// Talks to the dashboard's server, from the main page and from a trial's.

const ROOT = location.pathname.replace(/trial\/\d+$/, "");
const TOKEN = `?token=${new URLSearchParams(location.search).get("token")}`;
const SILENT = "The dashboard does not answer, so this page is out of date. If it was started again, use its new address.";

// Repeats some work while the page is seen. It rests longer after work that took the browser long.
const repeater = {
  wake: () => {},
  async repeat(work, milliseconds) {
    for (let isWanted = true; isWanted; ) {
      let rest = milliseconds;
      try {
        if (!document.hidden) [isWanted, rest] = await work();
      } catch (error) {
        byId("alert").textContent = error.isSilence ? SILENT : "This page is out of date. Reload it.";
        if (!error.isSilence) throw error;
        rest = 5 * milliseconds;
      }
      await new Promise((resume) => setTimeout((this.wake = resume), Math.max(rest, milliseconds)));
    }
  },
};
document.addEventListener("visibilitychange", () => repeater.wake());

async function fetched(address) {
  const text = await fetch(address).then((answer) => (answer.ok ? answer.text() : null)).catch(() => null);
  if (text === null) throw Object.assign(new Error(SILENT), { isSilence: true });
  return text;
}

// `field` is the variable whose value was refused, if any.
async function post(action, body) {
  try {
    const answer = await fetch(ROOT + action + TOKEN, { method: "POST", body: JSON.stringify(body) });
    const isOwn = answer.headers.get("content-type")?.startsWith("text/plain"); // and no proxy's page
    const field = decodeURIComponent(answer.headers.get("x-field") ?? "");
    return { isDone: answer.ok && isOwn, message: isOwn ? await answer.text() : SILENT, field };
  } catch {
    return { isDone: false, message: SILENT };
  } finally {
    repeater.wake();
  }
}

function mayWithdraw(id, state) {
  const effect = state === "pending" ? "Its result will not be used, even if one is on its way." : "Its result stays on file, but is no longer used.";
  return confirm(`Withdraw trial ${id}? ${effect} The search may propose the design again. Restore undoes this.`);
}

async function act(action, id, state) {
  if (action === "withdraw" && !mayWithdraw(id, state)) return;
  const { isDone, message } = await post(action, { id, state });
  if (!isDone) alert(message);
}

// The second click of a double click must not act again.
document.addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !event.target.closest("[data-action]")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  true,
);

on("click", "[data-trial]", ({ dataset }) => act(dataset.action, Number(dataset.trial), dataset.state));
