"use strict";
// A day's total, its peak and its thresholds, as forecast and as they happened, and what moved its forecast.

// A report's numbers have eight digits, and touching an edge is no miss.
const RANGE_SLACK = 1e-7;

/** `outcome` is the day's line of the record, once it has one. */
function dayFigures(day, settings, outcome, isClosed) {
  // An update of a later day has figures of its own, which the day's line of the record does not speak of.
  const issue = day.update?.total ? day.update : day.band;
  const { total, running_total: running, peak, thresholds = [], horizon, update_time: updateTime } = issue ?? {};
  if (!total && !peak && !thresholds.length) return null;
  const seen = day.values.filter((value) => value != null);
  const [sum, greatest] = [settings.total_factor * seen.reduce((a, b) => a + b, 0), Math.max(...seen)];
  const { label, unit, factor } = Day.summed(settings, day.values.length);
  const scaled = ({ lower, upper, ...rest }) => ({ ...rest, lower: factor * lower, upper: factor * upper });
  const row = updateTime ? -1 : outcome?.levels.findIndex((entry) => entry.level === day.edges.level);
  const isScored = isClosed && !outcome?.reason;
  const result = (tone, text) => h(`span.small.verdict.${tone}`, text);
  const tile = (label, value, ...lines) => h("div.tile", h("span.quiet.small", label), h("strong", value), lines);

  const ranged = ({ label, issue, unit, observed, isFinal, recorded, expectedAt = "", observedAt = "" }) => {
    const range = issue.ranges.length ? nearestLevel(issue.ranges, day.edges.level) : null;
    const format = formatFor(range ? [range.lower, range.upper] : [issue.forecast]);
    const amount = withUnit(format(observed), unit) + observedAt;
    const slack = RANGE_SLACK * Math.abs(observed);
    const inside = range && (recorded ?? (range.lower - slack <= observed && observed <= range.upper + slack));
    const where = inside ? "inside" : observed > issue.forecast ? "above" : "below";
    const happened = isFinal && range ? result(inside ? "held" : "missed", `Was ${amount}, ${where} the range`)
      : result("quiet", isClosed ? `${amount} in the observed slots; not scored` : `${amount} so far`);
    return tile(
      `${label}${expectedAt}`,
      withUnit(format(issue.forecast), unit),
      range && h("span.small", `${levelName(range.level)} range: ${format(range.lower)} to ${format(range.upper)}`, !range.calibrated && h("span.quiet", ", uncalibrated")),
      observed == null ? recorded != null && result(recorded ? "held" : "missed", `Was ${recorded ? "inside" : "outside"} the range`) : seen.length > 0 && happened,
    );
  };
  const risk = ({ name, value, probability }) => tile(
    ["Chance of passing ", h("bdi", name)],
    probability < 0.005 ? "under 1%" : probability >= 0.995 ? "over 99%" : percent(probability),
    h("span.small", `Above ${withUnit(value.toLocaleString("en", { maximumSignificantDigits: 10 }), settings.unit)}`),
    greatest > value ? result("passed", `Passed at ${day.clock[day.values.findIndex((reading) => reading != null && reading > value)]}`)
      : seen.length > 0 && result("quiet", isScored ? "Not passed" : "Not passed in the readings so far"),
  );
  return h(
    "div.tiles.figures-of-day",
    total && ranged({
      label: `Forecast ${label}`,
      issue: { forecast: factor * total.forecast, ranges: total.ranges.map(scaled) },
      unit,
      observed: sum * Day.summed(settings, seen.length).factor,
      isFinal: isScored && seen.length === day.values.length,
      recorded: outcome?.total_covered[row],
    }),
    horizon > 1 && running && label === "total" && ranged({
      label: `Total of ${horizon} days, from ${dayAndMonth(addDays(day.date, 1 - horizon))}`,
      issue: running,
      unit,
      recorded: outcome?.running_total_covered[row],
    }),
    peak && ranged({
      label: "Forecast peak",
      issue: peak,
      unit: settings.unit,
      observed: greatest,
      isFinal: isScored,
      recorded: outcome?.peak_covered[row],
      expectedAt: `, likeliest at ${day.clock[day.times.findIndex((time) => Date.parse(time) === Date.parse(peak.time))]}`,
      observedAt: ` at ${day.clock[day.values.indexOf(greatest)]}`,
    }),
    thresholds.map(risk),
    peak?.forecast > Math.max(...issue.forecast) && h("p.quiet.small.whole-row", "The peak lies above the forecast curve, since some slot is likely to beat its forecast."),
  );
}

/** A row for each covariate, on one scale and largest first: how far it moved each slot's forecast. */
function dayEffects(day) {
  const { effects = [] } = (day.update?.horizon > 1 ? day.update : day.band) ?? {};
  const size = ({ values }) => Math.max(...values.map(Math.abs));
  const [greatest, slots] = [Math.max(...effects.map(size)), day.times.length];
  const amount = (number) => withUnit(signed(day.format, number), day.unit).replace(" ", "\u00a0");
  const row = (effect) => {
    const { covariate, values } = effect;
    const most = values.findIndex((value) => Math.abs(value) === size(effect));
    const bar = (value, slot) => svg("rect", { class: value > 0 ? "up" : "down", x: slot + 0.08, width: 0.84, y: Math.min(0, -value / greatest), height: Math.abs(value / greatest) });
    const words = `${amount(values.reduce((a, b) => a + b) / slots)} on average, and most at ${day.clock[most]}: ${amount(values[most])}`;
    return h(
      "li",
      h("div", h("strong", h("bdi", covariate)), h("div.quiet.small", size(effect) ? words : "No effect on this day's forecast")),
      svg("svg", { viewBox: `0 -1 ${slots} 2`, preserveAspectRatio: "none", "aria-hidden": "true" }, size(effect) > 0 && values.map(bar)),
    );
  };
  const clock = [0, 1, 2, 3].map((quarter) => h("span", day.clock[Math.floor((quarter * slots) / 4)].slice(0, 5)));
  return effects.length > 0 && h(
    "section.effects",
    h("h3", "What moved the forecast"),
    h("p.quiet.small", "Each covariate, against the forecast that its recent usual values would have given."),
    h("ul", effects.toSorted((a, b) => size(b) - size(a)).map(row), h("li", { "aria-hidden": "true" }, h("div"), h("div.hour-axis.quiet", clock))),
  );
}
