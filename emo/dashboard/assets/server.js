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

async function post(action, body) {
  try {
    const answer = await fetch(ROOT + action + TOKEN, { method: "POST", body: JSON.stringify(body) });
    return { isDone: answer.ok, message: await answer.text() };
  } catch {
    return { isDone: false, message: SILENT };
  } finally {
    repeater.wake();
  }
}

async function withdraw(id, state) {
  const effect = state === "pending" ? "A solver that has started runs to the end of its stage, and its result is not used." : "Its result stays on file, but is no longer used.";
  if (!confirm(`Withdraw trial ${id}? ${effect} The search may propose the design again.`)) return;
  const { isDone, message } = await post("withdraw", { id, state });
  if (!isDone) alert(message);
}

on("click", "[data-withdraw]", ({ dataset }) => withdraw(Number(dataset.withdraw), dataset.state));
