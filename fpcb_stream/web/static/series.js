"use strict";
// The page of one series. Its `source` is the server, or the data inside a report.

class SeriesPage {
  /** `source` has `live`, and `summary()`, `day(day, horizon)`, `coverage(horizon)` and `alerts()`. */
  constructor(source) {
    this.source = source;
    this.parts = {
      heading: h("div.page-heading"),
      dayHeading: h("div.heading"),
      day: h("div.stack"),
      record: h("section.card.stack"),
      hours: h("section.card.stack"),
      width: h("section.card.stack.width"),
      calendar: h("section.card.stack"),
      alerts: h("section.card.stack"),
    };
    const { heading, dayHeading, day, record, hours, width, calendar, alerts } = this.parts;
    this.datePicker = h("input", { type: "date", "aria-label": "Day", onchange: ({ target }) => target.validity.valid && this.choose(target.value) });
    this.dayParts = { title: h("div"), before: h("div.controls"), after: h("div.controls") };
    const { title, before, after } = this.dayParts;
    dayHeading.append(title, h("div.controls", before, this.datePicker, after));
    this.node = h("div.page", { hidden: true }, heading, h("section.card.stack.day", dayHeading, day), h("div.pair", record, h("div.page", hours, width)), calendar, alerts);
    this.charts = {};
    this.asked = 0;
  }

  /** Fetch what the address asks for, and draw what changed. */
  async refresh() {
    const turn = ++this.asked;
    const wanted = place.read();
    const summary = await this.source.summary();
    const { settings, today, closed_through: closed } = summary;
    const day = /^\d{4}-\d\d-\d\d$/.test(wanted.day) && Date.parse(wanted.day) ? wanted.day : today;
    const horizon = Math.max(0, Math.min(settings.horizon_days, Math.floor(wanted.horizon))) || null;
    const view = await this.source.day(day, horizon);
    const coverage = await this.source.coverage(horizon ?? 1);
    const alerts = await this.source.alerts();
    if (turn !== this.asked) return;

    const chosenLevel = settings.levels.find((level) => level === Number(wanted.level));
    Object.assign(this, { summary, settings, day, view, coverage, wanted, horizon });
    // Unless the reader picks one, each view is at the level of the alert that it explains.
    this.level = chosenLevel ?? settings.breach_level;
    this.recordLevel = chosenLevel ?? settings.drift_level;
    this.outcome = (view.band?.horizon ?? horizon ?? 1) === (horizon ?? 1) ? coverage.days.find((outcome) => outcome.day === day) : null;
    this.isClosed = closed != null && day <= closed;
    this.node.hidden = false;
    this.paintHeading();
    this.paintDayHeading();
    paint(this.parts.day, [view, this.outcome, this.level, horizon, wanted.update, summary.state, summary.note, settings], () => this.dayBody());
    this.paintRecord();
    this.paintAlerts(alerts);
  }

  close() {
    this.asked++;
    for (const chart of Object.values(this.charts)) chart.close();
  }

  choose(day) {
    this.lastMonth = null;
    place.change({ day: day === this.summary.today ? null : day, update: null });
  }

  show(name, chart) {
    this.charts[name]?.close();
    this.charts[name] = chart;
    return chart.node;
  }

  paintHeading() {
    const { series, state, alerts, note, last_reading: last, first_day: first, closed_through: closed } = this.summary;
    const { timezone, clock } = this.settings;
    const { live } = this.source;
    const lastReading = last && `Last reading ${readingTime(last, clock, timezone)}`;
    const facts = [live ? lastReading : `${shortDay(first)} to ${shortDay(closed)}`, `Times in ${timezone}`, live && clock === "data" && "On the data clock"];
    paint(this.parts.heading, [state, alerts, note, facts], () => [
      live && h("a.small", { href: place.link(this.source.cameFrom), "data-key": "back" }, "‹ All series"),
      h("div.title", h("h1", { tabindex: -1, "data-key": "title" }, h("bdi", series)), live && badges(state, alerts)),
      h("p.quiet.small", facts.filter(Boolean).join(" · ")),
      alerts.map((alert) => notice(`${ALERT_WORDS[alert.kind] ?? alert.kind}, ${dayAndMonth(alert.since)}.`, `${alert.summary}.`)),
      state === "parked" && notice("Parked.", [`${sentence(note)}. Mend the cause, then run `, h("code", "fpcb-stream retry"), "."]),
      state === "live" && note && notice("Note.", `${sentence(note)}.`),
    ]);
  }

  paintDayHeading() {
    const { day, summary, dayParts } = this;
    const { today, last_day: last } = summary;
    const first = [summary.first_day, this.coverage.days[0]?.day ?? today].sort()[0];
    const relative = this.source.live && { [today]: "Today", [addDays(today, -1)]: "Yesterday", [addDays(today, 1)]: "Tomorrow" }[day];
    const button = (label, text, target, disabled) => h("button", { "aria-label": label, "data-key": label, disabled, onclick: () => this.choose(target) }, text);
    const home = this.source.live ? "Today" : "Latest";
    paint(dayParts.title, [day, relative], () => h("h2", relative ? [relative, h("span.quiet", ` ${longDay(day)}`)] : longDay(day)));
    paint(dayParts.before, [day, first], () => button("Previous day", "‹", addDays(day, -1), day <= first));
    paint(dayParts.after, [day, last, today], () => [button("Next day", "›", addDays(day, 1), day >= last), button(home, home, today, day === today)]);
    Object.assign(this.datePicker, { min: first, max: last });
    if (document.activeElement !== this.datePicker) this.datePicker.value = day;
  }

  levelChooser(label, chosen) {
    const { levels } = this.settings;
    return levels.length > 1 && chooser(label, levels.map((level) => [level, levelName(level)]), chosen, (level) => place.change({ level }));
  }

  dayBody() {
    const { view, settings, wanted } = this;
    const updateTime = wanted.update ?? (this.isClosed ? "none" : view.updates.at(-1)?.update_time);
    const day = new Day(view, settings, this.level, updateTime);
    const updates = [["none", "Day's band"], ...view.updates.map(({ update_time: time }) => [time, `${time} update`])];
    const horizons = Array.from({ length: settings.horizon_days }, (_, index) => [index + 1, `${counted(index + 1, "day")} ahead`]);
    const controls = h(
      "div.controls",
      horizons.length > 1 && chooser("Horizon", horizons, this.horizon ?? view.band?.horizon ?? 1, (horizon) => place.change({ horizon })),
      updates.length > 1 && chooser("Intraday update", updates, day.update?.update_time ?? "none", (update) => place.change({ update })),
      day.band && this.levelChooser("Level to judge the day by", day.edges.level),
    );
    return [
      h("div.heading", day.band || this.outcome ? h("div", day.verdict(this.outcome), day.updateVerdict()) : null, controls),
      !day.band && this.whyNoBand(day.observed),
      (day.band || day.observed > 0) && [this.show("day", day.chart()), day.legend(), h("div.footer", day.table(), day.footnote())],
    ];
  }

  whyNoBand(observed) {
    const { state, note, usable_days: usable } = this.summary;
    const { warmup_days: needed, keep_band_days: kept } = this.settings;
    const explain = (title, ...text) => h(`div.explained.${observed ? "" : "empty"}`, h("h3", title), text);
    if (state === "covariate") return explain("A covariate", h("p.quiet", "It helps to forecast other series, and has no band of its own."));
    if (state === "warming_up" && this.source.live) {
      return explain(
        "Warming up",
        meter(usable, needed, "Days of warm-up"),
        h("p", `${sentence(note)}.`),
        h("p.quiet", "A day counts once three quarters of its slots have readings. To have a band now, send the series' history: ", h("code", "fpcb-stream send FILE --series NAME")),
      );
    }
    if (this.outcome?.levels.length) {
      const result = (entry) => h(`p.verdict.${entry.covered ? "held" : "missed"}`, `${levelName(entry.level)} band: ${
        entry.covered ? "held" : `missed by up to ${withUnit(figure(entry.max_excess), this.settings.unit)}`}`);
      const why = h("p.quiet", `Bands are kept for ${counted(kept, "day")} (`, h("code", "keep_band_days"), "). The day's result stays:");
      return explain("This day's band is no longer kept", why, h("div", this.outcome.levels.map(result)));
    }
    if (state === "stale" && !this.isClosed) return explain("No readings for a week", h("p.quiet", "Bands come again when the readings resume."));
    if (this.isClosed) return explain("No band for this day", !this.source.live && h("p.quiet", `The first comes after ${counted(needed, "usable day")}.`));
    return explain("No band yet", h("p.quiet", "It is published once the day before has closed."));
  }

  paintRecord() {
    const { coverage, recordLevel: level, parts } = this;
    const scored = coverage.windows.some((row) => row.days);
    parts.record.hidden = ["covariate", "warming_up"].includes(this.summary.state) && !scored;
    parts.hours.parentNode.hidden = parts.calendar.hidden = !scored;
    parts.width.hidden = coverage.days.filter((outcome) => ["held", "missed"].includes(resultOf(outcome, level))).length < 2;
    const window = [30, 90, 365].find((days) => days === Number(this.wanted.window)) ?? (coverage.days.length > 500 ? 90 : 30);
    const record = [coverage.windows, level, this.horizon];
    paint(parts.record, [record, window], () => [
      h("div.heading", h("h2", "Coverage", this.horizon > 1 && `, ${this.horizon} days ahead`), scored && this.levelChooser("Level of the record", level)),
      h("p.quiet.small", `The ${levelName(level)} band promises to hold the whole curve on ${levelName(level)} of days.`),
      scored ? [windowTiles(coverage.windows, level), this.rolling(window), coverageTable(coverage.windows, this.settings.unit)]
        : h("p.empty.quiet", "No day has been scored yet. The first result comes when a day with a band has closed."),
    ]);
    if (!scored) return;
    paint(parts.hours, record, () => [h("h2", "When in the day it misses"), hourBars(coverage.hours, level)]);
    paint(parts.width, record, () => !parts.width.hidden && [h("h2", "Width of the band"), this.show("width", widthChart(coverage.days, level, this.settings.unit))]);
    paint(parts.calendar, [record, this.day, this.lastMonth], () => calendar({
      outcomes: coverage.days,
      level,
      chosen: this.day,
      lastMonth: this.lastMonth,
      choose: (day) => {
        place.change({ day, level, update: null });
        parts.dayHeading.parentNode.scrollIntoView({ block: "nearest" });
      },
      turn: (month) => {
        this.lastMonth = month;
        this.paintRecord();
      },
    }));
  }

  rolling(window) {
    const level = this.recordLevel;
    const points = rollingCoverage(this.coverage.days, level, window);
    if (points.length < 2) return h("p.quiet.small", `Rolling coverage is drawn after ${FEWEST_ROLLING_DAYS} scored days.`);
    const windows = [30, 90, 365].filter((days) => days <= Math.max(window, this.coverage.days.length)).map((days) => [days, `${days} days`]);
    return [
      this.show("rolling", rollingChart(points, level)),
      h(
        "div.heading",
        legend([["rolling", `Rolling ${window} days`], ["promise", "Promised"], ["chance", "Range of chance"]]),
        windows.length > 1 && chooser("Rolling window", windows, window, (days) => place.change({ window: days })),
      ),
    ];
  }

  paintAlerts(messages) {
    const { timezone, clock } = this.settings;
    const ended = new Set(messages.filter((message) => message.state === "resolved").map((message) => message.key));
    const item = ({ key, kind, summary, level, issued_at: issued }) => {
      const day = key.slice(-10);
      return h(
        "li",
        h("a", { href: place.link({ ...place.read(), day, level, update: null }), title: clock === "wall" && momentIn(timezone)(issued), "data-key": key, onclick: () => scrollTo(0, 0) }, shortDay(day)),
        h("span", h("strong", ALERT_WORDS[kind] ?? kind), " ", summary),
        ended.has(key) ? h("span.quiet.small", "Over") : h("span.badge.bad", "Firing"),
      );
    };
    const episodes = messages.filter((message) => message.state === "firing");
    this.parts.alerts.hidden = !episodes.length;
    paint(this.parts.alerts, [messages, this.wanted], () => [
      h("h2", "Recent alerts"),
      h("ul.alerts", episodes.slice(0, 5).map(item)),
      episodes.length > 5 && panel("Earlier alerts", h("ul.alerts", episodes.slice(5).map(item))),
    ]);
  }
}
