// Brings the report's page the sections that have changed, and adds the dashboard's actions.

const REST = 3; // times the browser's work on an update
const LONGEST_REST = 3000; // milliseconds

let question = null;
let isPressed = false; // a figure that is drawn anew would drop the drag
window.addEventListener("pointerdown", () => (isPressed = true), true);
for (const type of ["pointerup", "pointercancel", "blur", "contextmenu", "change"]) {
  window.addEventListener(type, () => (isPressed = false), true);
}
window.addEventListener("pointermove", ({ buttons }) => (isPressed &&= buttons > 0), true);
document.body.prepend(Object.assign(element("p", "warning"), { id: "alert" }));

async function update() {
  const known = [...page.sections.values()].map(({ digest }) => digest);
  const news = JSON.parse(await fetched(`news${TOKEN}&known=${known}`));
  if (isPressed) return [true, 0];
  if (question && question !== news.question) {
    location.reload(); // it has other variables or objectives, for which no setting holds
    return [false, 0];
  }
  const start = performance.now();
  question = news.question;
  byId("alert").textContent = news.alert;
  await page.show(news.order, news.sections);
  const links = [...page.sections.values()].map(({ anchor, title }) => Object.assign(element("a", "", title), { href: `#${anchor}` }));
  morph(document.querySelector("nav"), element("nav", "", ...links));
  document.body.dataset.ready = news.isCurrent;
  return [true, Math.min(REST * (performance.now() - start), LONGEST_REST)];
}

// Returns the name of the variable that was refused, if any.
async function enqueue(texts, answer) {
  const { isDone, message, field } = await post("enqueue", Object.fromEntries(texts));
  Object.assign(answer, { textContent: message, className: `answer ${isDone ? "hint" : "warning"}` });
  return field;
}

const fields = () => [...document.querySelectorAll("#design-form input")];

on("submit", "#design-form", async (form, event) => {
  event.preventDefault();
  const texts = fields().map((field) => [field.dataset.name, field.value]);
  const refused = await enqueue(texts, form.querySelector(".answer"));
  for (const field of fields()) field.setAttribute("aria-invalid", field.dataset.name === refused);
  form.querySelector("[aria-invalid=true]")?.focus();
});

on("click", "#fill", () => {
  for (const field of chooser.row ? fields() : []) {
    const value = chooser.row.values[DATA.variables.indexOf(field.dataset.name)];
    field.value = value?.constructor === Object ? "" : spelt(value);
  }
});

page.actionsFor = ({ id }) => [
  Object.assign(element("a", "", "Open"), { href: `trial/${id}${TOKEN}`, target: "_blank" }),
  button("Withdraw", () => act("withdraw", id, "done")),
];

page.actionsForProbe = () => {
  const answer = element("p", "answer");
  const control = button("Queue this design", () => {
    const mistyped = whatIf.mistyped;
    if (mistyped) mistyped.focus();
    else enqueue(whatIf.texts, answer);
  });
  control.dataset.action = "enqueue";
  answer.setAttribute("role", "status");
  return [control, answer];
};

repeater.repeat(update, 1000);
