"use strict";
// A calendar of hits and misses. Each day is a button, and the arrow keys move between them.

const RESULT_WORDS = { held: "held", missed: "missed", unscored: "not scored" };
const HINDCAST_WORDS = { held: "hindcast, would have held", missed: "hindcast, would have missed", unscored: "hindcast, not scored" };

/** On a phone each month takes the whole width, so that a finger can hit a day. */
const monthsShown = () => (matchMedia("(max-width: 640px)").matches ? 2 : 6);

// A month is counted from the year 0.
const monthOf = (day) => day.slice(0, 4) * 12 + (day.slice(5, 7) - 1);
const firstOf = (month) => `${String(Math.floor(month / 12)).padStart(4, "0")}-${String((month % 12) + 1).padStart(2, "0")}-01`;

/** `outcomes` maps a day to its outcome. `lastMonth` is the newest month in view, and `turn` is called with another. */
function calendar({ outcomes, first, last, level, chosen, lastMonth, choose, turn }) {
  const [oldest, newest, shown] = [monthOf(first), monthOf(last), monthsShown()];
  const pagesBack = Math.max(0, Math.floor((newest - Math.max(oldest, lastMonth ?? monthOf(chosen))) / shown));
  const end = newest - pagesBack * shown;
  const months = Array.from({ length: Math.min(shown, end - oldest + 1) }, (_, back) => end - back).reverse();

  const cell = (day) => {
    const number = String(Number(day.slice(8)));
    if (day < first || day > last) return h("span.cell.absent", { "aria-hidden": "true" }, number);
    const outcome = outcomes.get(day);
    const result = resultOf(outcome, level);
    const text = longDay(day) + (result ? `: ${(outcome.isHindcast ? HINDCAST_WORDS : RESULT_WORDS)[result]}` : "");
    const attributes = { title: text, "aria-label": text, "aria-current": day === chosen && "date", "data-key": day, tabindex: -1 };
    return h(`button.cell.${result ?? ""}.${outcome?.isHindcast ? "hindcast" : ""}`, { ...attributes, onclick: () => choose(day) }, number);
  };
  const block = (month) => {
    const cells = [];
    for (let day = firstOf(month); monthOf(day) === month; day = addDays(day, 1)) cells.push(cell(day));
    cells[0].style.gridColumnStart = new Date(firstOf(month)).getUTCDay() || 7;
    const weekdays = [..."MTWTFSS"].map((letter) => h("span.cell.weekday", { "aria-hidden": "true" }, letter));
    return h("div", h("h3.small", monthName(firstOf(month))), h("div.month", weekdays, cells));
  };
  const grid = h("div.months", { onkeydown: moveInCalendar }, months.map(block));
  const entry = grid.querySelector("[aria-current]") ?? [...grid.querySelectorAll("button")].at(-1);
  if (entry) entry.tabIndex = 0;

  const pager = (label, text, month, disabled) => h("button", { "aria-label": label, "data-key": label, disabled, onclick: () => turn(month) }, text);
  const hasHindcasts = [...outcomes.values()].some((outcome) => outcome.isHindcast);
  return [
    h("div.heading", h("h2", outcomes.size ? `Hits and misses of the ${levelName(level)} band` : "Calendar"), newest - oldest >= shown && h(
      "div.controls",
      pager("Earlier months", "‹", end - shown, months[0] <= oldest),
      pager("Later months", "›", end + shown, !pagesBack),
    )),
    grid,
    outcomes.size > 0 && legend([
      ["held", "Held"],
      ["missed", "Missed"],
      hasHindcasts && ["held.hindcast", "Hindcast: would have held"],
      hasHindcasts && ["missed.hindcast", "Hindcast: would have missed"],
      ["unscored", "Not scored"],
    ]),
  ];
}

function moveInCalendar(event) {
  const move = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 }[event.key];
  if (!move) return;
  event.preventDefault();
  const days = [...event.currentTarget.querySelectorAll("button")];
  days[days.indexOf(event.target) + move]?.focus();
}
