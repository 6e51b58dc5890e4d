"use strict";
// A calendar of hits and misses. Each day is a button, and the arrow keys move between them.

const MONTHS_SHOWN = 6;
const RESULT_WORDS = { held: "held", missed: "missed", unscored: "not scored" };

// A month is counted from the year 0.
const monthOf = (day) => day.slice(0, 4) * 12 + (day.slice(5, 7) - 1);
const firstOf = (month) => dayAt(Date.UTC(Math.floor(month / 12), month % 12) / 1000);

/** `lastMonth` is the newest month in view, and `turn` is called with another. */
function calendar({ outcomes, level, chosen, lastMonth, choose, turn }) {
  const results = new Map(outcomes.map((outcome) => [outcome.day, resultOf(outcome, level)]));
  const [oldest, newest] = [outcomes[0], outcomes.at(-1)].map((outcome) => monthOf(outcome.day));
  const pagesBack = Math.max(0, Math.floor((newest - Math.max(oldest, lastMonth ?? monthOf(chosen))) / MONTHS_SHOWN));
  const last = newest - pagesBack * MONTHS_SHOWN;
  const months = Array.from({ length: Math.min(MONTHS_SHOWN, last - oldest + 1) }, (_, back) => last - back).reverse();

  const cell = (day) => {
    const result = results.get(day);
    const number = String(Number(day.slice(8)));
    if (!result) return h("span.cell", { "aria-hidden": "true" }, number);
    const text = `${longDay(day)}: ${RESULT_WORDS[result]}`;
    const attributes = { title: text, "aria-label": text, "aria-current": day === chosen && "date", "data-key": day, tabindex: -1 };
    return h(`button.cell.${result}`, { ...attributes, onclick: () => choose(day) }, result === "missed" ? "✕" : number);
  };
  const block = (month) => {
    const cells = [];
    for (let day = firstOf(month); monthOf(day) === month; day = addDays(day, 1)) cells.push(cell(day));
    cells[0].style.gridColumnStart = new Date(firstOf(month)).getUTCDay() || 7;
    const weekdays = [..."MTWTFSS"].map((letter) => h("span.cell", { "aria-hidden": "true" }, letter));
    return h("div", h("h3.small", monthName(firstOf(month))), h("div.month", weekdays, cells));
  };
  const grid = h("div.months", { onkeydown: moveInCalendar }, months.map(block));
  const entry = grid.querySelector("[aria-current]") ?? [...grid.querySelectorAll("button")].at(-1);
  if (entry) entry.tabIndex = 0;

  const pager = (label, text, month, disabled) => h("button", { "aria-label": label, "data-key": label, disabled, onclick: () => turn(month) }, text);
  const paged = newest - oldest >= MONTHS_SHOWN;
  return [
    h("div.heading", h("h2", `Hits and misses of the ${levelName(level)} band`), paged && h(
      "div.controls",
      pager("Earlier months", "‹", last - MONTHS_SHOWN, months[0] <= oldest),
      pager("Later months", "›", last + MONTHS_SHOWN, !pagesBack),
    )),
    grid,
    legend([["held", "Held"], ["missed", "Missed"], ["unscored", "Not scored"]]),
  ];
}

function moveInCalendar(event) {
  const move = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 }[event.key];
  if (!move) return;
  event.preventDefault();
  const days = [...event.currentTarget.querySelectorAll("button")];
  days[days.indexOf(event.target) + move]?.focus();
}
