"use strict";
// One day: the nested bands, the curve over them, and where it left them.

const SOURCE_COLOURS = { published: "accent", hindcast: "hindcast" };

/** A band or an update, laid on all of the day's slots. */
function overDay(issue, slots) {
  const skipped = slots - (issue?.forecast.length ?? Infinity);
  if (skipped < 0 || (skipped && !issue.update_time)) return null; // published under other slot settings
  const pad = (values) => [...Array(skipped).fill(null), ...values];
  const bands = issue.bands.map((band) => ({ ...band, lower: pad(band.lower), upper: pad(band.upper) }));
  const [quantiles, effects] = [issue.quantiles, issue.effects].map((curves = []) => curves.map((curve) => ({ ...curve, values: pad(curve.values) })));
  return { ...issue, forecast: pad(issue.forecast), bands, quantiles, effects };
}

function nearestLevel(bands, level) {
  return bands.reduce((best, band) => (Math.abs(band.level - level) < Math.abs(best.level - level) ? band : best));
}

/** For each slot: 1 above the band, -1 below it, otherwise 0. A value on a bound is inside. */
function sidesOf(values, { lower, upper }) {
  return values.map((value, slot) => (value == null || lower[slot] == null ? 0 : (value > upper[slot]) - (value < lower[slot])));
}

const shadeOf = (bands) => 0.42 / (bands.length + 0.5);

/** One day's view at one level, as a chart, a table and a verdict. */
class Day {
  constructor(view, settings, level, updateTime) {
    const slots = view.times.length;
    Object.assign(this, { date: view.day, times: view.times, values: view.values, corrected: view.corrected, source: view.source ?? "published" });
    this.colour = SOURCE_COLOURS[this.source];
    this.unit = settings.unit;
    this.clock = slotTimes(view.times, settings.timezone);
    const chosen = view.updates.find((update) => update.update_time === updateTime);
    // Past `horizon_days` a day has only updates, and one of those stands in for its band.
    this.band = overDay(view.band ?? chosen ?? view.updates.at(-1), slots);
    this.update = view.band && this.band && overDay(chosen, slots);
    this.edges = this.band && nearestLevel(this.band.bands, level);
    this.sides = this.edges ? sidesOf(this.values, this.edges) : this.values.map(() => 0);
    // The slot that has not ended is drawn, but counts neither as inside nor as outside.
    const openIndex = view.times.findIndex((time) => Date.parse(time) === Date.parse(view.open_slot?.start));
    this.open = openIndex < 0 ? null : { ...view.open_slot, slot: openIndex };
    this.openValues = this.values.map((_, slot) => (slot === openIndex ? this.open.value : null));
    const openSide = this.open && this.edges ? sidesOf(this.openValues, this.edges)[openIndex] : 0;
    this.openSide = openSide < 0 && this.open.will_grow ? 0 : openSide;
    this.format = formatFor([...this.values, ...(this.edges?.lower ?? []), ...(this.edges?.upper ?? [])]);
    this.observed = this.values.filter((value) => value != null).length;
  }

  /** In words. `outcome` is the day's line of the record, once it has one. */
  verdict(outcome, isClosed) {
    const isHindcast = this.source === "hindcast";
    const say = (tone, text) => h(`p.verdict.${tone}`, text, isHindcast && [" ", hindcastBadge()]);
    if (outcome?.reason) return say("quiet", `Not scored: ${UNSCORED_WORDS[outcome.reason] ?? outcome.reason}.`);
    if (!this.edges) return null;
    const band = `the ${levelName(this.edges.level)} band`;
    const outside = this.sides.filter(Boolean).length;
    if (outside) {
      const first = this.sides.findIndex(Boolean);
      const side = this.sides[first] > 0 ? "above" : "below";
      const minutes = (outside * (Date.parse(this.times[1]) - Date.parse(this.times[0]))) / 60000;
      const slots = `${outside} of ${counted(this.observed, "slot")}${minutes ? ` (${duration(minutes)})` : ""}`;
      return say("missed", `${isHindcast ? "Would have been outside" : "Outside"} ${band} in ${slots}, first ${side} it at ${this.clock[first]}. ${this.farthest()}`);
    }
    if (this.openSide) return this.observed ? say("quiet", `The slots that have ended are inside ${band}.`) : null;
    if (!this.observed && this.open) return say("quiet", "No slot has ended yet.");
    if (!this.observed) return say("quiet", isClosed ? "No readings on this day." : "No readings for this day yet.");
    return say("held", isClosed ? `${isHindcast ? "Would have stayed" : "Stayed"} inside ${band} all day.` : `Inside ${band} so far.`);
  }

  /** How far each slot lies outside the band. */
  get excesses() {
    return this.sides.map((side, slot) => side && Math.abs(this.values[slot] - this.edges[side > 0 ? "upper" : "lower"][slot]));
  }

  farthest() {
    const { excesses } = this;
    const slot = excesses.indexOf(Math.max(...excesses));
    return `The farthest was ${withUnit(figure(excesses[slot]), this.unit)} ${this.sides[slot] > 0 ? "above" : "below"}, at ${this.clock[slot]}.`;
  }

  /** Its total, or its mean where a total means nothing: `{ label, unit, factor }`, the last for a band's total. */
  static summed({ total_unit: totalUnit, total_factor: totalFactor, unit }, slots) {
    return totalUnit === null ? { label: "mean", unit, factor: 1 / (totalFactor * slots) } : { label: "total", unit: totalUnit, factor: 1 };
  }

  /** Words for the slot that has not ended, if it lies outside the band. */
  openVerdict() {
    if (!this.openSide) return null;
    const { slot, value } = this.open;
    const where = `${this.openSide > 0 ? "above" : "below"} the ${levelName(this.edges.level)} band`;
    return h("p.verdict.open", `The slot from ${this.clock[slot]} stands at ${withUnit(this.format(value), this.unit)}, ${where}. It is not judged until it ends.`);
  }

  /** The update in words. It is judged on its own, and never changes the day's verdict. */
  updateVerdict() {
    if (!this.update) return null;
    const edges = nearestLevel(this.update.bands, this.edges.level);
    const width = ({ lower, upper }) => edges.lower.reduce((sum, bound, slot) => (bound == null ? sum : sum + upper[slot] - lower[slot]), 0);
    const ratio = width(edges) / width(this.edges);
    const size = Number.isFinite(ratio) ? `is ${percent(Math.abs(1 - ratio))} ${ratio > 1 ? "wider" : "narrower"} than the day's band` : "is out";
    const outside = sidesOf(this.values, edges).filter(Boolean).length;
    const seen = this.values.some((value, slot) => value != null && edges.lower[slot] != null);
    const result = outside ? `; the curve left it in ${counted(outside, "slot")}` : seen ? ", and the curve has not left it" : "";
    return h("p.verdict.updated.quiet.small", `The ${this.update.update_time} update ${size}${result}.`);
  }

  chart() {
    const { band, update, values, corrected } = this;
    const shaded = (issue, colour) => issue.bands.map((edges) => ({ ...edges, fill: ink(colour, shadeOf(issue.bands)) }));
    const outline = (edges, colour) => [edges.lower, edges.upper].map((bound) => ({ values: bound, stroke: ink(colour, 0.55), width: 1 }));
    const quantileLine = (values, colour) => ({ values, stroke: ink(colour, 0.8), width: 1, dash: [1.5, 3].map((length) => length * devicePixelRatio) });
    // Over the slots of an update, the day's own band keeps only its outline.
    const beforeUpdate = (bound) => bound.map((value, slot) => (update?.forecast[slot - 1] == null ? value : null));
    const own = band ? shaded(band, this.colour).map((range) => ({ ...range, lower: beforeUpdate(range.lower), upper: beforeUpdate(range.upper) })) : [];
    return new Chart({
      label: "Chart of the day's readings and bands",
      unit: this.unit,
      x: values.map((_, slot) => slot),
      ranges: [...own, ...(update ? shaded(update, "update") : [])],
      lines: present([
        band && [outline(this.edges, this.colour), dashedLine(beforeUpdate(band.forecast), this.colour, 1.5)],
        band?.quantiles.map((curve) => quantileLine(beforeUpdate(curve.values), this.colour)),
        update && [dashedLine(update.forecast, "update", 1.5), update.quantiles.map((curve) => quantileLine(curve.values, "update"))],
        corrected && { values: corrected, stroke: ink("quiet"), width: 1.25 },
        { values, stroke: ink("ink"), width: 2.25 },
        this.open && { values: this.openValues, points: { show: true, size: 10, width: 2, stroke: ink(this.openSide ? "miss" : "ink"), fill: ink("card") } },
      ]),
      xAxis: { splits: (plot) => this.ticks(plot.width), values: (plot, slots) => slots.map((slot) => this.clock[slot].slice(0, 5)) },
      yAxis: { values: (plot, ticks) => tickLabels(ticks) },
      readout: (slot) => this.readout(slot),
      decorate: (plot) => {
        markThresholds(plot, band?.thresholds ?? []);
        markSlots(plot, values, this.sides, true);
      },
    });
  }

  ticks(width) {
    const hours = width > 640 ? 3 : 6;
    const slots = [...this.clock.keys()];
    const round = slots.filter((slot) => this.clock[slot].slice(3, 5) === "00" && this.clock[slot].slice(0, 2) % hours === 0);
    return round.length ? round : slots.filter((slot) => slot % Math.round((slots.length * hours) / 24) === 0);
  }

  span(edges, slot) {
    return edges.lower[slot] == null ? "–" : `${this.format(edges.lower[slot])} to ${this.format(edges.upper[slot])}`;
  }

  reading(slot) {
    if (slot === this.open?.slot) return `${this.format(this.open.value)} so far`;
    return this.format(this.values[slot]) + { 1: " ▲ above", 0: "", "-1": " ▼ below" }[this.sides[slot]];
  }

  readout(slot) {
    const updated = this.update?.forecast[slot] != null;
    const issue = updated ? this.update : this.band;
    return [
      [this.clock[slot], this.unit, this.source === "hindcast" && "hindcast", updated && `update of ${issue.update_time}`].filter(Boolean).join(" · "),
      ["Reading", this.reading(slot)],
      this.corrected && this.corrected[slot] !== this.values[slot] && ["Corrected to", this.format(this.corrected[slot])],
      ...(issue ? this.columns(issue) : []).map(([name, cell]) => [name, cell(slot)]),
    ];
  }

  /** What a band or an update says of each slot, as `[name, cell]`, where `cell(slot)` is text. */
  columns({ forecast, bands, quantiles, effects }) {
    return [
      ["Forecast", (slot) => this.format(forecast[slot])],
      ...bands.map((edges) => [levelName(edges.level), (slot) => this.span(edges, slot)]),
      ...quantiles.map(({ quantile, values }) => [`${levelName(quantile)} quantile`, (slot) => this.format(values[slot])]),
      ...effects.map(({ covariate, values }) => [["Moved by ", h("bdi", covariate)], (slot) => signed(this.format, values[slot])]),
    ];
  }

  legend() {
    const bands = this.band?.bands ?? [];
    const opacity = (index) => 1 - (1 - shadeOf(bands)) ** (bands.length - index);
    return legend([
      ["reading", "Readings"],
      this.open && ["open", "Slot so far, not yet judged"],
      this.corrected && ["reading", "Corrected later", { borderColor: "var(--quiet)" }],
      this.band && ["forecast", "Forecast", { borderColor: `var(--${this.colour})` }],
      ...bands.map((edges, index) => ["band", `${levelName(edges.level)} band`, { opacity: opacity(index), background: `var(--${this.colour})` }]),
      this.band?.quantiles.length > 0 && ["quantile", `Quantiles of each slot: ${this.band.quantiles.map(({ quantile }) => levelName(quantile)).join(", ")}`, { borderColor: `var(--${this.colour})` }],
      this.update && ["update", `Update at ${this.update.update_time}`],
      this.band && ["outside", `Outside the ${levelName(this.edges.level)} band`],
    ]);
  }

  table() {
    const issues = [[this.band, ""], [this.update, ", updated"]].filter(([issue]) => issue);
    const columns = issues.flatMap(([issue, suffix]) => this.columns(issue).map(([name, cell]) => [[name, suffix], cell]));
    const headings = columns.map(([name]) => name);
    const rows = this.clock.map((time, slot) => [time, this.reading(slot), ...columns.map(([, cell]) => cell(slot))]);
    return panel("This day as a table", table("The day's slots", ["Time", "Reading", ...headings], rows));
  }

  footnote() {
    if (!this.band) return null;
    const { method, history_days: days, warnings, update_time: updateTime } = this.band;
    const young = (this.update ?? this.band).bands.filter((edges) => !edges.calibrated).map((edges) => levelName(edges.level));
    const notes = warnings.map((code) => WARNING_WORDS[code] ?? `${sentence(code.replaceAll("_", " "))}.`);
    if (young.length && !warnings.includes("uncalibrated")) notes.push(`Too few days yet to calibrate ${young.join(", ")}.`);
    if (updateTime) notes.push(`This is the ${updateTime} update, ${counted(this.band.horizon - 1, "day")} before.`);
    if (this.source === "hindcast") notes.push(HINDCAST_NOTE);
    if (this.corrected) notes.push("Readings changed this day after it was scored, and its result stands.");
    return h("p.quiet.small", [`Made by ${method} from ${counted(days, "day")}.`, ...notes].join(" "));
  }
}

/** A triangle on each slot outside, and if asked, a dot where the curve ends or stands alone. */
function markSlots(plot, values, sides, withEnds) {
  const pen = plot.ctx;
  const size = Math.min(6, Math.max(4, plot.width / values.length / 2)) * devicePixelRatio;
  const [plain, outside, card] = ["ink", "miss", "card"].map((name) => ink(name)());
  pen.save();
  pen.setLineDash([]);
  // Where slots are closer than a triangle is wide, each one's outline would hide the last.
  Object.assign(pen, { strokeStyle: withEnds ? card : outside, lineWidth: (withEnds ? 2 : 0.5) * devicePixelRatio, lineJoin: "round" });
  values.forEach((value, slot) => {
    const side = sides[slot];
    if (value == null || !(side || (withEnds && values[slot + 1] === null))) return;
    const [x, y] = [plot.valToPos(slot, "x", true), plot.valToPos(value, "y", true)];
    pen.beginPath();
    if (side) for (const [across, up] of [[0, 1.1], [1, -0.7], [-1, -0.7]]) pen.lineTo(x + across * size, y - side * up * size);
    else pen.arc(x, y, 0.7 * size, 0, 2 * Math.PI);
    pen.closePath();
    pen.fillStyle = side ? outside : plain;
    pen.stroke();
    pen.fill();
  });
  pen.restore();
}

/** A named line at each threshold that is in view. One far from the curve would only flatten it. */
function markThresholds(plot, thresholds) {
  const { ctx: pen, bbox: box, scales: { y: { min, max } } } = plot;
  const colour = ink("quiet")();
  pen.save();
  pen.setLineDash([2, 3].map((length) => length * devicePixelRatio));
  Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: devicePixelRatio, textAlign: "left", textBaseline: "bottom" });
  pen.font = `${12 * devicePixelRatio}px system-ui, sans-serif`;
  for (const { name, value } of thresholds.filter((each) => min < each.value && each.value < max)) {
    const y = plot.valToPos(value, "y", true);
    pen.beginPath();
    pen.moveTo(box.left, y);
    pen.lineTo(box.left + box.width, y);
    pen.stroke();
    pen.fillText(name, box.left + 4 * devicePixelRatio, y - 2 * devicePixelRatio);
  }
  pen.restore();
}

function tickLabels(ticks) {
  const compact = Math.abs(ticks[1] - ticks[0]) >= 1e5;
  return ticks.map((tick) => (tick + 0).toLocaleString("en", { maximumSignificantDigits: 10, notation: compact ? "compact" : "standard" }));
}
