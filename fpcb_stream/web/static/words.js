"use strict";
// Numbers, dates and codes as people say them. A day is its ISO date; times are in the series' own zone.

const DAY_SECONDS = 86400;
const STATE_WORDS = { live: "Live", warming_up: "Warming up", catching_up: "Catching up", stale: "Stale", covariate: "Covariate", parked: "Parked" };
const ALERT_WORDS = {
  breach: "Breach",
  change: "Change",
  coverage_drift: "Coverage drift",
  fleet_drift: "Fleet drift",
  unscored: "Unscored",
  stale: "Stale",
  flatline: "Flatline",
  band_late: "Band late",
  threshold_risk: "Threshold risk",
};
const UNSCORED_WORDS = { too_few_slots: "too few readings", no_band: "no band" };
const WARNING_WORDS = {
  no_usable_yesterday: "The day before had too few readings to forecast from.",
  covariate_missing: "A covariate had no values for this day, so this is the plain band.",
  flat_history: "The sensor seems stuck.",
  uncalibrated: "Calibration is off, so the bands may not keep their levels.",
  forecast_missing: "Your own forecast for this day was not there in time, so this is the default model's band.",
  membership_changed: "The members of this total have just changed, so its past may mislead.",
};
const HINDCAST_NOTE = "A hindcast is made afterwards, from the days before it alone. It was never published, and is not realised coverage.";

const whole = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const levelName = (level) => `${Number((100 * level).toFixed(4))}%`;
const percent = (share, digits = 0) => (share == null ? "–" : `${(100 * share).toFixed(digits)}%`);
const figure = (number) => (number == null ? "–" : number.toLocaleString("en", { maximumSignificantDigits: 4 }));
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const oneOf = (words) => new Intl.ListFormat("en-GB", { type: "disjunction" }).format(words);
const signed = (format, number) => (number == null ? "–" : (number < 0 ? "−" : "+") + format(Math.abs(number)));
const withUnit = (text, unit) => (unit && text !== "–" ? `${text} ${unit}` : text);

/** A format with just the decimals that tell these values apart. */
function formatFor(values) {
  const known = values.filter((value) => value != null);
  const spread = Math.max(...known) - Math.min(...known) || Math.abs(known[0]) || 1;
  const decimals = Math.max(0, Math.min(12, 2 - Math.floor(Math.log10(Math.abs(spread))) || 0));
  const format = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return (value) => (value == null ? "–" : format.format(value));
}

const secondsOf = (day) => Date.parse(day) / 1000;
const dayAt = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 10);
const addDays = (day, days) => dayAt(secondsOf(day) + days * DAY_SECONDS);

function dateFormat(parts) {
  const format = new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" });
  return (day) => format.format(new Date(day));
}
const longDay = dateFormat({ weekday: "long", day: "numeric", month: "long", year: "numeric" });
const shortDay = dateFormat({ day: "numeric", month: "short", year: "numeric" });
const dayAndMonth = dateFormat({ day: "numeric", month: "short" });
const weekdayAndDay = dateFormat({ weekday: "short", day: "numeric" });
const longMonth = dateFormat({ month: "long", year: "numeric" });
const monthName = dateFormat({ month: "short", year: "numeric" });

function clockIn(timeZone, parts = {}) {
  const options = { ...parts, hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  let format;
  try {
    format = new Intl.DateTimeFormat("en-GB", { ...options, timeZone });
  } catch {
    // A zone newer than this browser.
    format = new Intl.DateTimeFormat("en-GB", { ...options, timeZone: "UTC", timeZoneName: "short" });
  }
  return (instant) => format.format(new Date(instant));
}
const momentIn = (timeZone) => clockIn(timeZone, { day: "numeric", month: "short", year: "numeric" });

/** Each slot's time. Those in an hour that the clocks repeat get their zone, to tell them apart. */
function slotTimes(times, timeZone) {
  const plain = times.map(clockIn(timeZone));
  if (new Set(plain).size === plain.length) return plain;
  const zoned = clockIn(timeZone, { timeZoneName: "short" });
  return plain.map((text, slot) => (plain.indexOf(text) === plain.lastIndexOf(text) ? text : zoned(times[slot])));
}

function duration(minutes) {
  const [hours, rest] = [Math.floor(Math.round(minutes) / 60), Math.round(minutes) % 60];
  return [hours > 0 && `${hours} h`, (rest > 0 || !hours) && `${rest} min`].filter(Boolean).join(" ");
}

function ago(instant) {
  const minutes = (Date.now() - Date.parse(instant)) / 60000;
  if (Math.abs(minutes) < 1) return "just now";
  const size = Math.abs(minutes);
  const span = size < 90 ? `${Math.round(size)} min` : size < 2880 ? `${Math.round(size / 60)} h` : counted(Math.round(size / 1440), "day");
  return minutes > 0 ? `${span} ago` : `${span} ahead`;
}

/** On the data clock, "ago" would mean nothing. */
const readingTime = (instant, clock, timeZone) => (clock === "wall" ? ago(instant) : momentIn(timeZone)(instant));

function badges({ state, alerts, silent, cannot_warm_up: cannotWarmUp, missing_roles: missing = [] }) {
  const kinds = [...new Set(alerts.map((alert) => alert.kind))].filter((kind) => kind !== state);
  const troubles = present([
    silent && "Silent",
    cannotWarmUp && "Too few readings",
    kinds.map((kind) => ALERT_WORDS[kind] ?? kind),
    state === "live" && missing.length > 0 && "Not updating",
  ]);
  const stateBadge = h(`span.badge.${["stale", "parked"].includes(state) ? "bad" : state}`, STATE_WORDS[state] ?? state);
  return h("span.badges", (state !== "live" || !troubles.length) && stateBadge, troubles.map((text) => h("span.badge.bad", text)));
}

const hindcastBadge = () => h("span.badge.hindcast", { title: HINDCAST_NOTE }, "Hindcast");

function notice(title, text) {
  return h("p.notice", h("strong", title), " ", text);
}

function stoppedNotice(missing) {
  const effect = missing.includes("ingester") ? "No new readings or bands will show. " : "No new bands will come. ";
  return missing.length > 0 && notice(`No ${oneOf(missing)} is running.`, [effect, h("code", "fpcb-stream up"), " runs all three."]);
}
