"use strict";
// Keeps a trial's page up to date, and its logs at their ends.

const logs = () => [...document.querySelectorAll(".log")];
const toEnd = (log) => (log.scrollTop = log.scrollHeight);
logs().forEach(toEnd);

repeater.repeat(async () => {
  const fresh = parsed(await fetched(location.href)).querySelector("main");
  const scrolled = logs().filter((log) => log.scrollTop + log.clientHeight < log.scrollHeight - 4);
  byId("alert").textContent = "";
  morph(document.querySelector("main"), fresh);
  logs().filter((log) => !scrolled.includes(log)).forEach(toEnd);
  return [true, fresh.dataset.state === "pending" ? 0 : 10000];
}, 2000);
