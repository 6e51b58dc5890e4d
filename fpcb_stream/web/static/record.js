"use strict";
// The track record at one level: coverage by window, rolling coverage, and the hours of the misses.

const FEWEST_ROLLING_DAYS = 7;
const FEWEST_BAR_DAYS = 5; // or a single miss would fill the chart of hours
const CHANCE_TAIL = 0.025;

/** "held", "missed" or "unscored"; nothing if the day had no band at this level. */
function resultOf(outcome, level) {
  if (outcome?.reason) return "unscored";
  const scored = outcome?.levels.find((entry) => entry.level === level);
  return scored && (scored.covered ? "held" : "missed");
}

/** The coverages between which a band that keeps its level falls 95 times in 100, by the binomial law. */
function chanceRange(days, level) {
  let [logChance, total, highest] = [days * Math.log(level), 0, null];
  for (let misses = 0; misses < days; misses++) {
    total += Math.exp(logChance);
    if (total > CHANCE_TAIL) highest ??= 1 - misses / days;
    if (total >= 1 - CHANCE_TAIL) return [1 - misses / days, highest];
    logChance += Math.log(((days - misses) * (1 - level)) / ((misses + 1) * level));
  }
  return [0, highest ?? 0];
}

/** For each calendar day, the scored days among the `window` that end on it. */
function rollingCoverage(outcomes, level, window) {
  const results = new Map(outcomes.map((outcome) => [secondsOf(outcome.day), resultOf(outcome, level)]));
  const points = [];
  const counts = { held: 0, missed: 0 };
  const count = (seconds, change) => results.get(seconds) in counts && (counts[results.get(seconds)] += change);
  for (let at = secondsOf(outcomes[0].day); at <= secondsOf(outcomes.at(-1).day); at += DAY_SECONDS) {
    count(at, 1);
    count(at - window * DAY_SECONDS, -1);
    const days = counts.held + counts.missed;
    const enough = days >= FEWEST_ROLLING_DAYS;
    const [low, high] = enough ? chanceRange(days, level) : [null, null];
    if (enough || points.length) points.push({ at, days, held: counts.held, coverage: enough ? counts.held / days : null, low, high });
  }
  return points;
}

function rollingChart(points, level, colour) {
  const column = (key) => points.map((point) => point[key]);
  return new Chart({
    label: "Chart of rolling coverage against its level",
    x: column("at"),
    ranges: [{ lower: column("low"), upper: column("high"), fill: ink("quiet", 0.14) }],
    lines: [
      dashedLine(points.map(() => level), "quiet", 1.25),
      { values: column("coverage"), stroke: ink(colour), width: 2 },
    ],
    xAxis: dateAxis(column("at")),
    yAxis: { space: 32, incrs: [0.05, 0.1, 0.2, 0.25, 0.5], values: (plot, ticks) => ticks.map((tick) => percent(tick)) },
    yRange: (plot, least) => [Math.max(0, Math.floor(least * 10 - 0.2) / 10), 1.005],
    readout(index) {
      const { at, coverage, held, days, low, high } = points[index];
      return [shortDay(dayAt(at)), ["Held", `${held} of ${days}, ${percent(coverage)}`], low != null && ["By chance", `${percent(low)} to ${percent(high)}`]];
    },
  });
}

/** A band can keep its level by being uselessly wide, so its width is shown beside its coverage. */
function widthChart(outcomes, level, unit, colour) {
  const widths = new Map(outcomes.map((outcome) => [secondsOf(outcome.day), outcome.levels.find((entry) => entry.level === level)?.width]));
  const days = [];
  for (let at = secondsOf(outcomes[0].day); at <= secondsOf(outcomes.at(-1).day); at += DAY_SECONDS) days.push(at);
  const values = days.map((at) => widths.get(at) ?? null);
  const known = values.filter((width) => width != null).sort((a, b) => a - b);
  // The first bands of a series can be many times as wide as the rest, and would flatten them.
  const top = 1.1 * Math.min(known.at(-1), 2 * known[Math.floor(0.9 * known.length)]) || 1;
  return new Chart({
    label: "Chart of the band's mean width by day",
    unit,
    x: days,
    lines: [{ values, stroke: ink(colour), fill: ink(colour, 0.12), width: 1.25 }],
    xAxis: dateAxis(days),
    yAxis: { space: 28, values: (plot, ticks) => tickLabels(ticks) },
    yRange: () => [0, top],
    readout: (index) => [shortDay(dayAt(days[index])), ["Mean width", withUnit(figure(values[index]), unit)]],
  });
}

function dateAxis(days) {
  return {
    // A label at the very end would be cut off.
    splits: (plot) => dateTicks(days, Math.floor(plot.width / 85)).filter((at) => (days.at(-1) - at) / (days.at(-1) - days[0]) > 12 / plot.width),
    values: (plot, ticks) => ticks.map((at) => (days.length > 300 ? monthName : dayAndMonth)(dayAt(at))),
  };
}

/** The first of each month where there are enough of those, thinned to fit. */
function dateTicks(days, most) {
  const firsts = days.filter((at) => dayAt(at).endsWith("-01"));
  const candidates = firsts.length >= 3 ? firsts : days;
  return candidates.filter((_, index) => index % Math.ceil(candidates.length / Math.max(1, most)) === 0);
}

function windowTiles(windows, level, isHindcast) {
  const rows = windows.filter((row) => row.level === level && !row.update_time);
  const span = (row) => row.days + row.unscored;
  const shown = rows.filter((row) => row.window === "all" || span(row) < span(rows.at(-1)));
  const updates = windows.filter((row) => row.level === level && row.update_time && row.window === "all" && row.days);
  const title = (row) => (row.update_time ? `${row.update_time} updates` : row.window === "all" ? "All days" : `Last ${row.window} days`);
  const tiles = h("div.tiles", [...shown, ...updates].map((row) => {
    const short = row.days > 0 && row.high < level;
    return h(
      `div.tile.${short ? "bad" : ""}`,
      h("span.quiet.small", title(row)),
      h("strong", percent(row.coverage, row.days < 100 ? 0 : 1)),
      h("span.small", `${whole(row.covered)} of ${counted(row.days, "day")} ${isHindcast ? "would have held" : "held"}${short ? ": too few" : ""}`),
    );
  }));
  return [tiles, summaryCoverage(rows.at(-1) ?? updates.at(-1))];
}

/** How the ranges of the totals and the peak, the thresholds' chances and the quantiles have done over all days. */
function summaryCoverage(row) {
  const share = (name, coverage, days) => days > 0 && `${name} inside its range: ${percent(coverage)} of ${counted(days, "day")}`;
  const facts = row && [
    share("Total", row.total_coverage, row.total_days),
    share("Running total", row.running_total_coverage, row.running_total_days),
    share("Peak", row.peak_coverage, row.peak_days),
    row.threshold_chances > 0 && `Thresholds passed: ${counted(row.threshold_passed, "time")}, ${row.threshold_expected.toFixed(1)} expected`,
    row.quantiles.length > 0 && `Slots below each quantile: ${row.quantiles.map(({ quantile, below }) => `${percent(below, 1)} below the ${levelName(quantile)}`).join(", ")}`,
  ].filter(Boolean);
  return facts?.length > 0 && h("ul.legend.summaries", facts.map((fact) => h("li", fact)));
}

function hourBars(hours, level) {
  const rows = hours.filter((row) => row.level === level);
  const most = Math.max(0, ...rows.map((row) => row.misses));
  if (!most) return h("p.empty.quiet", "No misses at this level.");
  const top = Math.max(most, FEWEST_BAR_DAYS);
  const hour = (row) => `${String(row.hour).padStart(2, "0")}:00`;
  const bar = (row) => {
    const text = `${hour(row)}: outside on ${counted(row.misses, "day")}`;
    return h("div", { role: "img", "aria-label": text, title: text }, h("i", { style: { height: `${(100 * row.misses) / top}%` } }));
  };
  const worst = rows.find((row) => row.misses === most);
  const share = `${whole(most)} of ${counted(worst.days, "day")}`;
  return [
    h("div.hours", h("span.quiet", { "aria-hidden": "true" }, counted(top, "day")), rows.map(bar)),
    h("div.hour-axis.quiet", { "aria-hidden": "true" }, rows.filter((row) => row.hour % 6 === 0).map((row) => h("span", hour(row)))),
    h("p.quiet.small", most < top ? `At most ${share} in any hour.` : `Worst from ${hour(worst)}: ${share}.`),
  ];
}

function coverageTable(windows, unit) {
  const headings = ["Band", "Window", "Coverage", "95% interval", "Days", "Unscored", "Mean width", "Score", "RMSE", "Total in range", "Peak in range"];
  const hasRunningTotal = windows.some((entry) => entry.running_total_days);
  const quantiles = [...new Set(windows.flatMap((entry) => entry.quantiles.map(({ quantile }) => quantile)))].sort((a, b) => a - b);
  headings.push(...(hasRunningTotal ? ["Running total in range"] : []), ...quantiles.map((quantile) => `Below the ${levelName(quantile)} quantile`));
  const row = (entry) => [
    levelName(entry.level) + (entry.update_time ? `, update at ${entry.update_time}` : ""),
    entry.window === "all" ? "all" : `${entry.window} days`,
    percent(entry.coverage, 1),
    entry.days ? `${percent(entry.low, 1)} to ${percent(entry.high, 1)}` : "–",
    whole(entry.days),
    whole(entry.unscored),
    withUnit(figure(entry.width), unit),
    figure(entry.score),
    figure(entry.rmse),
    percent(entry.total_coverage, 1),
    percent(entry.peak_coverage, 1),
    ...(hasRunningTotal ? [percent(entry.running_total_coverage, 1)] : []),
    ...quantiles.map((quantile) => percent(entry.quantiles.find((each) => each.quantile === quantile)?.below, 1)),
  ];
  return panel("Every level as a table", table("Coverage at every level", headings, windows.map(row)));
}
