"use strict";
// The served dashboard: which page the address names, and keeping it fresh.

const POLL_MILLISECONDS = 3000; // readings are not events
const SETTLE_MILLISECONDS = 300;
const RECORD_MILLISECONDS = 60000;

async function ask(path, keys = {}) {
  const response = await fetch(`${path}?${asQuery(keys)}`, { signal: AbortSignal.timeout(30000) });
  if (response.ok) return response.json();
  if (response.status === 401) location.reload(); // to the sign-in page
  const problem = await response.json().catch(() => ({ detail: `The server answered ${response.status}` }));
  throw Object.assign(new Error(problem.detail), { reason: problem.reason ?? "unavailable" });
}

class ServerSource {
  live = true;
  remembered = new Map();

  constructor(series, cameFrom) {
    Object.assign(this, { series, cameFrom });
  }

  // The name goes in the query, since browsers and proxies rewrite some paths.
  get = (view, keys) => ask(`v1/series/-/${view}`, { series: this.series, ...keys });
  summary = () => this.get("summary");
  day = (day, horizon) => this.get("day", { day, horizon });
  coverage = (horizon) => this.seldom("coverage", { horizon });
  alerts = () => this.seldom("alerts");

  /** These change only with a message, and cost more to read. */
  async seldom(view, keys) {
    const [key, remembered] = [JSON.stringify([view, keys]), this.remembered];
    if (!(remembered.get(key)?.until > Date.now())) {
      remembered.set(key, { answer: await this.get(view, keys), until: Date.now() + RECORD_MILLISECONDS });
    }
    return remembered.get(key).answer;
  }

  follow(changed) {
    this.events = new EventSource(`v1/events?${asQuery({ series: this.series })}`);
    for (const type of ["open", "band", "coverage", "alert", "update", "update_coverage"]) {
      this.events.addEventListener(type, () => {
        this.remembered = new Map();
        changed();
      });
    }
  }

  unfollow() {
    this.events?.close();
    this.events = null;
  }
}

{
  const main = document.querySelector("main");
  const trouble = document.getElementById("trouble");
  let page, source, timer;
  let due = Infinity;
  let overviewPlace = {};

  function refreshWithin(milliseconds) {
    if (Date.now() + milliseconds >= due) return;
    due = Date.now() + milliseconds;
    clearTimeout(timer);
    timer = setTimeout(refresh, milliseconds);
  }

  async function refresh() {
    clearTimeout(timer);
    due = Infinity;
    // A browser has six connections to a server, so a tab out of sight gives its event stream up.
    if (document.hidden || source?.events?.readyState === EventSource.CLOSED) source?.unfollow();
    if (document.hidden) return;
    if (source && !source.events) source.follow(() => refreshWithin(SETTLE_MILLISECONDS));
    const refreshed = page;
    const error = await page.refresh().then(() => null, (failure) => failure);
    if (refreshed !== page) return;
    paint(trouble, error?.message ?? "", () => error && explain(error));
    refreshWithin(POLL_MILLISECONDS);
  }

  function explain(error) {
    const back = h("a", { href: "#" }, "All series");
    if (error.reason === "unknown") return notice("No such series.", ["Nothing is stored under “", h("bdi", source.series), "”. ", back]);
    if (error.reason === "bad_request") return notice("This address is not understood.", [`${error.message}. `, back]);
    if (!error.reason) console.warn(error);
    return notice("Not up to date.", `${error.reason ? sentence(error.message).replace(/\.$/, "") : "The server cannot be reached"}. Trying again…`);
  }

  async function navigate() {
    const { series } = place.read();
    if (!series) overviewPlace = place.read();
    if (page && series === source?.series) return refresh();
    const navigated = Boolean(page);
    page?.close();
    source?.unfollow();
    source = series ? new ServerSource(series, overviewPlace) : null;
    page = source ? new SeriesPage(source) : new OverviewPage(ask);
    document.title = series ? `${series} · fpcb-stream` : "fpcb-stream";
    main.replaceChildren(page.node);
    await refresh();
    if (navigated) main.querySelector("h1")?.focus({ preventScroll: true });
  }

  addEventListener("hashchange", navigate);
  document.addEventListener("visibilitychange", refresh);
  navigate();
}
