"use strict";
// The page of one series. Its `source` is the server, or the data inside a report.

const SPANS = [["day", "Day"], ["week", "Week"], ["month", "Month"]];
const NO_RECORD = { days: [], windows: [], hours: [] };
const isScored = (record) => record.windows.some((row) => row.days);

/** One series' page: its days, its coverage, its calendar and its alerts. */
class SeriesPage {
  /**
   * `source` has `live`, `summary()`, `day(day, horizon)`, `days(first, last, horizon, summary)`,
   * `coverage(horizon)` and `alerts()`; a live one has the rest of `ServerSource` too.
   */
  constructor(source) {
    this.source = source;
    this.parts = {
      service: h("div.stack"),
      heading: h("div.page-heading"),
      dayHeading: h("div.heading"),
      day: h("div.stack"),
      download: h("p.small.quiet.download"),
      exclusion: h("div"),
      changes: h("section.card.stack.changes"),
      totals: h("section.card.stack.totals"),
      record: h("section.card.stack.record"),
      hours: h("section.card.stack"),
      width: h("section.card.stack.width"),
      calendar: h("section.card.stack"),
      alerts: h("section.card.stack"),
    };
    const { service, heading, dayHeading, day, download, exclusion, changes, totals, record, hours, width, calendar, alerts } = this.parts;
    // The limits are fixed and wide. A browser forgets what has been typed when they change, and skips the
    // year's digits when both are in one year.
    const limits = { min: "1900-01-01", max: "2999-12-31", required: true };
    // Typing one date passes through several, and only the first is a step that Back undoes.
    let isTyping = false;
    const picked = ({ target }) => {
      if (!target.validity.valid) return;
      this.choose(target.value, !isTyping);
      isTyping = true;
    };
    this.datePicker = h("input", { type: "date", "aria-label": "Day", ...limits, onchange: picked, onblur: () => (isTyping = false) });
    this.dayParts = { title: h("div"), spans: h("div.controls"), before: h("div.controls"), after: h("div.controls") };
    const { title, spans, before, after } = this.dayParts;
    dayHeading.append(title, h("div.controls", spans, h("div.controls", before, this.datePicker, after)));
    const dayCard = h("section.card.stack.day", dayHeading, day, download, exclusion);
    this.node = h("div.page", { hidden: true }, service, heading, dayCard, changes, totals, h("div.pair", record, h("div.page", hours, width)), calendar, alerts);
    this.charts = {};
    this.asked = 0;
    this.shown = new Promise((resolve) => (this.announceShown = resolve)); // once a day has been drawn
  }

  /** Fetch what the address asks for, and draw what changed. */
  async refresh() {
    const turn = ++this.asked;
    const { source } = this;
    const wanted = place.read();
    const summary = await source.summary();
    const { settings, today } = summary;
    const day = /^[12]\d{3}-\d\d-\d\d$/.test(wanted.day) && Date.parse(wanted.day) ? wanted.day : today;
    const horizon = Math.max(0, Math.min(settings.horizon_days, Math.floor(wanted.horizon))) || null;
    const span = ["week", "month"].includes(wanted.span) ? wanted.span : "day";
    const period = periodOf(span, day);
    const [view, coverage, alerts] = await Promise.all([
      span === "day" ? source.day(day, horizon) : source.days(...period, horizon, summary),
      source.coverage(horizon ?? 1),
      source.alerts(),
    ]);
    if (turn !== this.asked) return;

    const hasMoved = this.wanted && (wanted.day !== this.wanted.day || wanted.span !== this.wanted.span);
    const hasHindcasts = summary.archive?.hindcasts > 0 && summary.state !== "catching_up";
    if (!hasHindcasts || horizon !== this.horizon) this.hindcasts = hasHindcasts ? null : NO_RECORD;
    Object.assign(this, { summary, settings, day, span, period, view, coverage, alerts, wanted, horizon });
    this.draw();
    this.announceShown();
    if (hasMoved) this.revealDay();
    if (!source.live) return;

    // The rest is asked for only once the day is drawn, as scoring a long history takes seconds.
    const last = [addDays(day, TOTALS_DAYS / 2), summary.closed_through ?? today].sort()[0];
    const [changes, totals, session] = await Promise.all([
      source.changes(summary),
      source.totals(addDays(last, 1 - TOTALS_DAYS), last, summary).catch(() => []), // the calendar says if the archive is away
      source.session,
    ]);
    if (turn !== this.asked) return;
    this.mayWrite = session.signed_in === false;
    this.paintLongTerm(changes, totals.filter((row) => row.horizon === (horizon ?? 1)));
    if (!hasHindcasts) return;
    const hindcasts = await source.hindcasts(horizon ?? 1, summary);
    if (turn !== this.asked) return;
    this.hindcasts = hindcasts;
    this.draw();
  }

  draw() {
    const { summary, settings, day, span, view, coverage, alerts, wanted, horizon } = this;
    const { today, closed_through: closed } = summary;
    const hindcasts = this.hindcasts ?? NO_RECORD;
    this.level = settings.levels.find((level) => level === Number(wanted.level)) ?? settings.breach_level;
    const outcomes = [...hindcasts.days.map((outcome) => ({ ...outcome, isHindcast: true })), ...coverage.days];
    this.outcomes = new Map(outcomes.map((outcome) => [outcome.day, outcome]));
    // A day that was due a band and got none has a line in the record, and may have a hindcast too.
    const { days: lines } = view.source === "hindcast" ? hindcasts : coverage;
    this.outcome = (view.band?.horizon ?? horizon ?? 1) === (horizon ?? 1) ? lines.find((outcome) => outcome.day === day) : null;
    this.isClosed = closed != null && day <= closed;
    this.firstDay = [summary.first_day, coverage.days[0]?.day ?? today].sort()[0];
    this.node.hidden = false;
    this.paintHeading();
    this.paintDayHeading();
    const facts = span === "day" ? [this.outcome, this.isClosed, wanted.update, summary.state, summary.usable_days, summary.first_day, summary.last_reading_day] : [coverage.windows, hindcasts.windows];
    paint(this.parts.day, [view, facts, this.level, horizon, settings], () => (span === "day" ? this.dayBody() : this.periodBody()));
    this.paintRecord();
    this.paintCalendar();
    paint(this.parts.alerts, alerts, () => alertList(alerts, settings));
  }

  /** Lasting changes, the days' totals, and the offer to leave the days in view out of the model. */
  paintLongTerm(changes, totals) {
    const { parts, period: [first, end], summary: { closed_through: closed }, settings, level, wanted } = this;
    const last = [end, closed].sort()[0];
    paint(parts.changes, [changes, wanted, settings], () => changes.length > 0 && changesCard(this, changes));
    paint(parts.totals, [totals, level, settings], () => totals.some((row) => row.observed_total != null) && totalsCard(this, totals));
    paint(parts.exclusion, [first, last], () => closed && first <= last && panel("Not ordinary?", exclusion(this, first, last, "The bands will not learn from it. The readings are kept.")));
  }

  open(day) {
    place.change({ day, span: null, update: null }, true);
  }

  close() {
    this.asked++;
    for (const chart of Object.values(this.charts)) chart.close();
  }

  choose(day, isStep = true) {
    this.lastMonth = null;
    place.change({ day: day === this.summary.today ? null : day, update: null }, isStep);
  }

  /** After another day or period is chosen, bring its date and verdict into sight, and keep the focus with them. */
  revealDay() {
    const { dayHeading, day } = this.parts;
    const control = document.activeElement;
    if (!dayHeading.contains(control) || control.disabled) dayHeading.querySelector("h2").focus({ preventScroll: true });
    const verdict = day.querySelector(".verdict, h3") ?? dayHeading;
    const inSight = dayHeading.getBoundingClientRect().top >= 0 && verdict.getBoundingClientRect().bottom <= innerHeight;
    if (!inSight) dayHeading.parentNode.scrollIntoView({ block: "start", behavior: "instant" });
  }

  show(name, chart) {
    this.charts[name]?.close();
    this.charts[name] = chart;
    return chart.node;
  }

  paintHeading() {
    const { summary, source: { live } } = this;
    const { series, state, alerts, note, advice, silent, missing_roles: missing, last_reading: last, first_day: first, closed_through: closed } = summary;
    const { timezone, clock, hours } = this.settings;
    const facts = [
      live ? last && `Last reading ${readingTime(last, clock, timezone)}` : `${shortDay(first)} to ${shortDay(closed)}`,
      `Times in ${timezone}`,
      hours && `Only ${hours[0]} to ${hours[1]} is forecast`,
      live && clock === "data" && "On the data clock",
    ];
    paint(this.parts.service, missing, () => stoppedNotice(missing));
    paint(this.parts.heading, [state, alerts, note, advice, silent, missing, summary.cannot_warm_up, facts], () => [
      live && h("a.small", { href: place.link(this.source.cameFrom), "data-key": "back" }, "‹ All series"),
      h("div.title", h("h1", { tabindex: -1, "data-key": "title" }, h("bdi", series)), live && badges(summary)),
      h("p.quiet.small", facts.filter(Boolean).join(" · ")),
      live && seriesNotices(summary),
    ]);
  }

  paintDayHeading() {
    const { day, span, period: [start, end], firstDay, summary, source, dayParts } = this;
    const { today, last_day: lastDay } = summary;
    const relative = source.live && span === "day" && { [today]: "Today", [addDays(today, -1)]: "Yesterday", [addDays(today, 1)]: "Tomorrow" }[day];
    const title = { day: longDay(day), week: `${dayAndMonth(start)} to ${shortDay(end)}`, month: longMonth(day) }[span];
    const button = (label, text, target, disabled) => h("button", { "aria-label": label, "data-key": label, disabled, onclick: () => this.choose(target) }, text);
    const home = source.live ? "Today" : "Latest";
    paint(dayParts.title, [title, relative], () => h("h2", { tabindex: -1, "data-key": "day title" }, relative ? [relative, h("span.quiet", ` ${title}`)] : title));
    paint(dayParts.spans, span, () => chooser("Period", SPANS, span, (chosen) => place.change({ span: chosen === "day" ? null : chosen }, true)));
    paint(dayParts.before, [span, start, firstDay], () => button(`Previous ${span}`, "‹", addDays(start, -1), start <= firstDay));
    paint(dayParts.after, [span, day, lastDay, today], () => [button(`Next ${span}`, "›", addDays(end, 1), end >= lastDay), button(home, home, today, day === today)]);
    if (document.activeElement !== this.datePicker) this.datePicker.value = day;

    const link = (text, ...period) => h("a", { href: source.csv(...period), download: true, "data-key": text }, text);
    this.parts.download.hidden = !source.live || summary.state === "covariate";
    paint(this.parts.download, [start, end], () => source.live && ["Download as CSV: ", link(`this ${span}`, start, end), " · ", link("all days")]);
  }

  levelChooser(label) {
    const { levels } = this.settings;
    return levels.length > 1 && chooser(label, levels.map((level) => [level, levelName(level)]), this.level, (level) => place.change({ level }));
  }

  horizonChooser() {
    const horizons = Array.from({ length: this.settings.horizon_days }, (_, index) => [index + 1, `${counted(index + 1, "day")} ahead`]);
    return horizons.length > 1 && chooser("Horizon", horizons, this.horizon ?? (this.view.band ?? this.view.updates?.[0])?.horizon ?? 1, (horizon) => place.change({ horizon }));
  }

  dayBody() {
    const { view, settings, wanted, outcome, isClosed } = this;
    const updateTime = wanted.update ?? (isClosed ? "none" : view.updates.at(-1)?.update_time);
    const day = new Day(view, settings, this.level, updateTime);
    const updates = [...(view.band ? [["none", "Day's band"]] : []), ...view.updates.map(({ update_time: time }) => [time, `${time} update`])];
    const controls = h(
      "div.controls",
      this.horizonChooser(),
      updates.length > 1 && chooser("Intraday update", updates, (day.update ?? day.band)?.update_time ?? "none", (update) => place.change({ update })),
      day.band && this.levelChooser("Level"),
    );
    return [
      h("div.heading", day.band || outcome ? h("div", day.verdict(outcome, isClosed), day.openVerdict(), day.updateVerdict()) : null, controls),
      !day.band && whyNoBand(this, day.observed),
      (day.band || day.observed > 0 || day.open) && [
        this.show("day", day.chart()),
        day.legend(),
        dayFigures(day, settings, outcome, isClosed),
        dayEffects(day),
        h("div.footer", day.table(), day.footnote()),
      ],
    ];
  }

  periodBody() {
    const period = new PeriodView(this.view, this.settings, this.level, this.outcomes, (day) => this.open(day));
    return [
      h("div.heading", h("div", period.verdicts(), period.total()), h("div.controls", this.horizonChooser(), period.sources.length > 0 && this.levelChooser("Level"))),
      period.isEmpty ? h("div.explained.empty", h("h3", `No readings or bands to show for this ${this.span}`))
        : [this.show("day", period.chart()), period.legend(), h("div.footer", period.table(), period.footnote())],
    ];
  }

  /** Of the published bands or of the hindcasts, which are never counted together. */
  paintRecord() {
    const { level, parts, wanted } = this;
    const isWaiting = this.hindcasts === null && (wanted.record ? wanted.record === "hindcast" : !isScored(this.coverage));
    if (isWaiting) {
      parts.hours.parentNode.hidden = true;
      return paint(parts.record, "waiting", () => h("p.empty.quiet", { role: "status" }, "Working out how the bands would have done…"));
    }
    const hasHindcasts = isScored(this.hindcasts ?? NO_RECORD);
    const isHindcast = hasHindcasts && (wanted.record ? wanted.record === "hindcast" : !isScored(this.coverage));
    const record = isHindcast ? this.hindcasts : this.coverage;
    const scored = isScored(record);
    parts.record.hidden = ["covariate", "warming_up", "catching_up"].includes(this.summary.state) && !scored && !hasHindcasts;
    parts.hours.parentNode.hidden = !scored || !record.days.length; // past `horizon_days` there are only updates
    parts.width.hidden = record.days.filter((outcome) => ["held", "missed"].includes(resultOf(outcome, level))).length < 2;
    const window = [30, 90, 365].find((days) => days === Number(wanted.window)) ?? (record.days.length > 500 ? 90 : 30);
    const facts = [record.windows, level, this.horizon, isHindcast, hasHindcasts];
    const colour = SOURCE_COLOURS[isHindcast ? "hindcast" : "published"];
    const title = (...text) => h("h2", text, isHindcast && [" ", hindcastBadge()]);
    const sources = [["published", "Published"], ["hindcast", "Hindcasts"]];
    paint(parts.record, [facts, window], () => [
      h("div.heading", title(isHindcast ? "How the bands would have done" : "Coverage", this.horizon > 1 && `, ${this.horizon} days ahead`), h(
        "div.controls",
        hasHindcasts && chooser("Bands to score", sources, isHindcast ? "hindcast" : "published", (chosen) => place.change({ record: chosen })),
        scored && this.levelChooser("Level of the record"),
      )),
      h("p.quiet.small", `The ${levelName(level)} band promises to hold the whole curve on ${levelName(level)} of days.`, isHindcast && ` ${HINDCAST_NOTE}`),
      scored ? [windowTiles(record.windows, level, isHindcast), this.rolling(record, window, colour), coverageTable(record.windows, this.settings.unit)]
        : h("p.empty.quiet", "No day has been scored yet. The first result comes when a day with a published band has closed."),
    ]);
    if (!scored) return;
    paint(parts.hours, facts, () => [title("When in the day it misses"), hourBars(record.hours, level)]);
    paint(parts.width, facts, () => !parts.width.hidden && [title("Width of the band"), this.show("width", widthChart(record.days, level, this.settings.unit, colour))]);
  }

  rolling(record, window, colour) {
    if (!record.days.length) return null;
    const points = rollingCoverage(record.days, this.level, window);
    if (points.length < 2) return h("p.quiet.small", `Rolling coverage is drawn after ${FEWEST_ROLLING_DAYS} scored days.`);
    const windows = [30, 90, 365].filter((days) => days <= Math.max(window, record.days.length)).map((days) => [days, `${days} days`]);
    return [
      this.show("rolling", rollingChart(points, this.level, colour)),
      h(
        "div.heading",
        legend([["rolling", `Rolling ${window} days`, { borderColor: `var(--${colour})` }], ["promise", "Promised"], ["chance", "Range of chance"]]),
        windows.length > 1 && chooser("Rolling window", windows, window, (days) => place.change({ window: days })),
      ),
    ];
  }

  paintCalendar() {
    const { parts, summary, level, firstDay: first, summary: { last_day: last, archive } } = this;
    parts.calendar.hidden = !summary.closed_through;
    const facts = [this.coverage.windows, this.hindcasts?.windows, level, first, last, this.day, this.lastMonth, monthsShown(), archive?.status, archive?.fault];
    const choose = (day) => {
      this.open(day);
      if (day === this.day && this.span === "day") this.revealDay(); // nothing else will change
    };
    const turn = (month) => {
      this.lastMonth = month;
      this.paintCalendar();
    };
    paint(parts.calendar, facts, () => [
      calendar({ outcomes: this.outcomes, first, last, level, chosen: this.day, lastMonth: this.lastMonth, choose, turn }),
      archiveNote(summary),
    ]);
  }
}
