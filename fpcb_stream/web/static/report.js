"use strict";
// A backtest's report: the series page, on the data inside the file.
{
  const { summary, coverage, days } = JSON.parse(document.getElementById("data").textContent);
  // A day with no readings and no band is not in the file, but must keep its width in a week or a month.
  const [[someDay, { times: someTimes }] = [summary.today, { times: [] }]] = Object.entries(days);
  const blank = (day) => ({
    times: someTimes.map((time) => new Date(Date.parse(time) + Date.parse(day) - Date.parse(someDay)).toISOString()),
    values: someTimes.map(() => null),
    issued: [],
  });
  const view = (day, horizon) => {
    const { times, values, issued } = days[day] ?? blank(day);
    const wanted = horizon ?? Math.min(...issued.map((issue) => issue.horizon));
    const issues = issued.filter((issue) => issue.horizon === wanted);
    return { day, times, values, band: issues.find((issue) => !issue.update_time), updates: issues.filter((issue) => issue.update_time) };
  };
  const page = new SeriesPage({
    live: false,
    summary: () => summary,
    coverage: (horizon) => coverage[horizon],
    alerts: () => [],
    day: view,
    days: (first, last, horizon) => Array.from({ length: (secondsOf(last) - secondsOf(first)) / DAY_SECONDS + 1 }, (_, index) => view(addDays(first, index), horizon)),
  });
  document.querySelector("main").replaceChildren(page.node);
  addEventListener("hashchange", () => page.refresh());
  page.refresh();
}
