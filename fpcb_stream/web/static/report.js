"use strict";
// A backtest's report: the series page, on the data inside the file.
{
  const { summary, coverage, days } = JSON.parse(document.getElementById("data").textContent);
  const page = new SeriesPage({
    live: false,
    summary: () => summary,
    coverage: (horizon) => coverage[horizon],
    alerts: () => [],
    day(day, horizon) {
      const { times = [], values = [], issued = [] } = days[day] ?? {};
      const wanted = horizon ?? Math.min(...issued.map((issue) => issue.horizon));
      const issues = issued.filter((issue) => issue.horizon === wanted);
      return { day, times, values, band: issues.find((issue) => !issue.update_time), updates: issues.filter((issue) => issue.update_time) };
    },
  });
  document.querySelector("main").replaceChildren(page.node);
  addEventListener("hashchange", () => page.refresh());
  page.refresh();
}
