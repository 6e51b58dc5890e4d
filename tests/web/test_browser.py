"""The dashboard and the report, in Chromium."""

import json
import os
import re
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

import fpcb_stream as fpcb
from tests.command import point_at, run, wait_for, write_csv
from tests.inline import QUICK, sensor
from tests.offline.rows import QUICK as SMALL
from tests.offline.rows import table
from tests.web.browsing import PHONE, button, has_breach_marks
from tests.web.fleet import MISSED_DAY, PUBLISHED_MISS, SHORT_DAY
from tests.web.serving import AWKWARD_NAMES


def test_the_overview_is_paged_searched_and_filtered(visit):
    page = visit()
    rows = page.locator(".series tbody tr")
    expect(rows).to_have_count(25)
    expect(page.get_by_text("No ingester, scheduler or worker is running.")).to_be_visible()
    button(page, "Next").click()
    expect(page.get_by_text("26 to 40 of 40")).to_be_visible()
    page.get_by_label("Search series").fill("KITCH")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("Breach")
    rows.get_by_role("link").click()
    expect(page.locator("h1")).to_have_text("kitchen")
    page.get_by_role("link", name="All series").click()
    expect(page.get_by_label("Search series")).to_have_value("KITCH")
    button(page, "Stale").click()
    expect(page.get_by_text("No series matches.")).to_be_visible()


def test_today_is_drawn_in_local_time_with_its_breach_and_its_update(visit, fleet_client):
    page = visit("series=kitchen")
    expect(page.locator(".heading .verdict.missed")).to_contain_text("Outside the 95% band")
    assert wait_for(lambda: has_breach_marks(page))
    expect(page.locator(".day .unit")).to_have_text("kW")
    expect(page.locator(".verdict.updated")).to_contain_text(
        re.compile("12:00 update is .* the curve left it")
    )
    expect(page.locator(".tile", has_text="12:00 updates")).to_be_visible()
    button(page, "Day's band").click()
    expect(page.locator(".verdict.updated")).to_have_count(0)

    page.get_by_text("This day as a table").click()
    cells = page.locator(".day tr", has_text="15:00").locator("td").all_inner_texts()
    band = fleet_client.get("/v1/series/kitchen/band").json()
    assert cells[0] == "9,000 ▲ above"
    assert cells[2:] == [f"{edges['lower'][30]:,.0f} to {edges['upper'][30]:,.0f}" for edges in band["bands"]]
    page.locator(".day .chart").press("ArrowRight")
    expect(page.locator(".day .tip")).to_contain_text("00:00 · kW")


def test_the_calendar_has_every_outcome_and_leads_to_its_day(visit, fleet):
    page = visit("series=kitchen&level=0.9")
    outcomes = [message for message in fleet.messages("coverage", "kitchen") if message["horizon"] == 1]
    hits = [message["levels"][1]["covered"] for message in outcomes]
    expect(page.locator(".tile", has_text="All days")).to_contain_text(
        f"{sum(hits)} of {len(hits)} days held"
    )
    assert (
        page.locator(".cell:is(.held, .missed)").evaluate_all("days => days.map(day => day.matches('.held'))")
        == hits
    )
    expect(page.get_by_label("Chart of rolling coverage").locator("canvas")).to_be_visible()

    page.locator(f".missed[data-key='{MISSED_DAY}']").click()
    expect(page.locator(".day h2")).to_contain_text("31 March 2026")
    expect(page.locator(".heading .verdict.missed")).to_contain_text("Outside the 90% band")
    page.get_by_label("Day", exact=True).fill(SHORT_DAY)
    expect(page.locator(".day tbody tr")).to_have_count(46)
    page.locator(".cell:is(.held, .missed)").first.click()
    expect(page.get_by_text("This day's band is no longer kept")).to_be_visible()
    expect(page.locator(".day canvas")).to_be_visible()
    expect(page.get_by_text("older ones and hindcasts are missing")).to_be_visible()
    page.locator("button.cell").first.click()
    expect(page.get_by_text("the series' first was for 2026-03-21")).to_be_visible()
    expect(page.locator(".day canvas")).to_be_visible()


def test_the_page_has_one_level(visit):
    page = visit("series=kitchen")
    for level in ("95%", "80%"):
        expect(page.locator(".heading .verdict.missed")).to_contain_text(f"Outside the {level} band")
        expect(page.get_by_text(f"Hits and misses of the {level} band")).to_be_visible()
        expect(page.get_by_text(f"The {level} band promises")).to_be_visible()
        button(page, "80%").click()


def test_back_from_a_series_returns_to_its_row(visit):
    page = visit()
    row = page.locator(".series a").last
    row.scroll_into_view_if_needed()
    name, scrolled = row.inner_text(), page.evaluate("scrollY")
    row.click()
    expect(page.locator("h1")).to_have_text(name)
    page.go_back()
    expect(row).to_be_focused()
    assert page.evaluate("scrollY") == scrolled > 0


def test_a_series_with_no_band_says_why(visit):
    page = visit()
    for name, words in [
        ("new", "2 of 7 days before the first band"),
        ("silent", "No readings for a week"),
        ("heat", "has no band of its own"),
        ("hall", "No day has been scored yet"),
        ("nobody", "No such series"),
    ]:
        page.evaluate("name => { location.hash = `series=${name}` }", name)
        expect(page).to_have_title(f"{name} · fpcb-stream")
        expect(page.get_by_text(words)).to_be_visible()


def test_an_open_page_follows_a_series_from_nothing_to_a_breach(
    make_service, serve, visit, monkeypatch, tmp_path
):
    service = make_service(defaults=QUICK)
    page = visit(home=str(serve(service).base_url))
    expect(page.get_by_text("No series yet")).to_be_visible()
    point_at(monkeypatch, service.settings)
    monkeypatch.chdir(tmp_path)
    write_csv(tmp_path / "history.csv", sensor("2026-03-01T00:00Z", "2026-03-01T00:01Z"))
    assert run(*page.locator("pre", has_text="fpcb-stream").inner_text().split()[1:]).code == 0
    service.run()
    page.get_by_role("link", name="kitchen").click()
    expect(page.get_by_text("0 of 7 days")).to_be_visible()
    assert not has_breach_marks(page)
    service.feed("kitchen", sensor("2026-02-20T00:00Z", "2026-03-01T00:00Z"))
    expect(page.locator(".day .legend")).to_contain_text("95% band")
    expect(page.locator(".title .badge")).to_have_text("Not updating")  # this service has no heartbeats
    expect(page.get_by_text("No ingester, scheduler or worker is running.")).to_be_visible()
    service.feed("kitchen", [("2026-03-01T09:00Z", 500)])
    expect(page.locator(".alerts")).to_contain_text("Firing")
    expect(page.locator(".heading .verdict.missed")).to_be_visible()
    assert wait_for(lambda: has_breach_marks(page))


def test_a_slot_that_has_not_ended_is_drawn_and_not_judged(make_service, serve, visit):
    service = make_service(defaults=QUICK | {"unit": "kW"}, now="2026-03-01T00:01Z")
    service.feed("hall", sensor("2026-02-20T00:00Z", "2026-03-01T00:00Z"))
    (band,) = service.store.state.latest("hall")
    readings = [("2026-03-01T00:00Z", band.forecast[0]), ("2026-03-01T00:30Z", 500)]
    service.feed("hall", readings, "2026-03-01T00:40Z")
    page = visit("series=hall", home=str(serve(service).base_url))
    expect(page.locator(".heading .verdict")).to_have_text(
        [
            "The slots that have ended are inside the 95% band.",
            re.compile(
                r"from 00:30 stands at 500[.0]* kW, above the 95% band. It is not judged until it ends"
            ),
        ]
    )
    assert wait_for(lambda: has_breach_marks(page))


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_empty_pages_request_works_with_a_token_and_fits_a_phone(make_service, serve, visit):
    service = make_service(web={"token": "open-sesame"})
    page = visit(home=str(serve(service).base_url), viewport={"width": 320, "height": 640})
    page.get_by_label("Token").fill("open-sesame")
    button(page, "Sign in").click()
    line = page.locator("pre", has_text="curl").inner_text()
    assert page.locator("pre").evaluate_all("lines => lines.every(one => one.scrollWidth <= one.clientWidth)")
    assert (page.evaluate("document.documentElement.scrollWidth"), "sesame" in page.content()) == (320, False)
    variables = {"PATH": os.environ["PATH"], "FPCB_WEB__TOKEN": "open-sesame"}
    subprocess.run(line, shell=True, env=variables, check=True, capture_output=True)
    assert [fields[b"series"] for _, fields in service.redis.xrange(service.key("readings"))] == [b"kitchen"]


def test_the_token_opens_the_dashboard_until_one_signs_out(fleet, make_service, serve, visit):
    guarded = make_service(now=fleet.now, namespace=fleet.settings.namespace, web={"token": "open-sesame"})
    page = visit("series=kitchen", home=str(serve(guarded).base_url))
    page.get_by_label("Token").fill("open-sesame")
    button(page, "Sign in").click()
    expect(page.locator(".heading .verdict.missed")).to_be_visible()
    button(page, "Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()
    assert page.context.cookies() == []


def test_names_stay_text(visit):
    page = visit("state=live", bypass_csp=True)  # so that the policy hides no fault of the page's own
    for name in AWKWARD_NAMES:
        page.get_by_role("link", name=name, exact=True).click()
        page.wait_for_selector(".day canvas")
        assert page.locator("h1").text_content() == name
        assert (page.locator("main img").count(), page.title().endswith("fpcb-stream")) == (0, True)
        page.go_back()


def test_the_theme_follows_the_system_until_one_is_chosen(visit):
    page = visit("series=kitchen", color_scheme="dark")
    assert not has_breach_marks(page)  # which are looked for in the light theme's colour
    button(page, "Light").click()
    assert wait_for(lambda: has_breach_marks(page))
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 248)")


@pytest.mark.parametrize(("place", "last_part"), [("", ".series"), ("series=kitchen", ".width canvas")])
def test_a_small_phone_needs_no_sideways_scrolling(visit, place, last_part):
    page = visit(place, **PHONE)
    page.wait_for_selector(last_part)
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    if place:
        day = page.locator(f".missed[data-key='{MISSED_DAY}']")
        assert (day.inner_text(), day.bounding_box()["width"] >= 40) == ("31", True)


def test_a_days_total_peak_and_threshold_are_shown_with_what_happened(visit, plant, plant_client):
    band, outcome = (
        next(message for message in plant.messages(stream) if message["day"] == PUBLISHED_MISS)
        for stream in ("bands", "coverage")
    )
    page = visit(f"series=plant&day={PUBLISHED_MISS}", home=str(plant_client.base_url))
    total, peak, threshold = (page.locator(".figures-of-day .tile").nth(index) for index in range(3))
    expect(peak).to_contain_text(re.compile(r"Was 60[.0]* kW at 19:00, above the range"))
    expect(threshold).to_contain_text(re.compile("Chance of passing contract.*Above 40 kW.*Passed at 19:00"))
    shown = re.search(
        r"([\d.]+) kWh\s+95% range: ([\d.]+) to ([\d.]+).*Was ([\d.]+) kWh", total.inner_text(), re.S
    )
    edges = band["total"]["ranges"][-1]
    expected = [band["total"]["forecast"], edges["lower"], edges["upper"], outcome["total"]["observed"]]
    assert list(map(float, shown.groups())) == pytest.approx(expected, abs=0.5)
    expect(page.locator(".summaries")).to_contain_text(
        re.compile("Peak inside its range: .* of 5 days.*2 times")
    )


def test_the_report_is_one_page_that_needs_nothing_else(visit, tmp_path):
    name, report = AWKWARD_NAMES[2] + "{{script}}<!--", tmp_path / "report.html"
    rows = dict(sensor("2026-03-01T00:00Z", "2026-03-21T00:00Z"))
    rows[max(rows)] = 500
    (tmp_path / "settings.toml").write_text(
        'defaults = {bootstrap = 100, warmup_days = 7, update_times = ["12:00"]}'
    )
    result = run(
        *("backtest", write_csv(tmp_path / "in.csv", rows.items()), "--series", name, "--report", report),
        *("--config", tmp_path / "settings.toml", "--format", "json"),
    )
    summary = json.loads(result.out)[-1]

    page = visit(home=report.as_uri())
    expect(page.locator(".day h2")).to_contain_text("20 March 2026")
    assert (page.locator("h1").text_content(), page.title()) == (name, f"{name} · fpcb-stream backtest")
    assert wait_for(lambda: has_breach_marks(page))
    held = round(summary["coverage"] * summary["days"])
    expect(page.locator(".tile", has_text="All days")).to_contain_text(f"{held} of 13 days held")
    expect(page.locator(".figures-of-day")).to_contain_text("at 23:30, above the range")
    button(page, "12:00 update").click()
    expect(page.locator(".verdict.updated")).to_contain_text("the curve left it")
    page.get_by_label("Day", exact=True).fill("2026-03-02")
    expect(page.get_by_text("The first comes after 7 usable days.")).to_be_visible()
    button(page, "Month").click()
    expect(page.locator(".heading .verdict")).to_have_text(f"The 95% band held on {held} of 13 days.")


def test_quantiles_running_totals_and_effects_are_shown(visit, tmp_path):
    name, rows = "<b>heat</b>", table(40)
    keys = {"quantiles": [0.1, 0.9], "horizon_days": 2, "update_times": ["10:00"], "update_horizon_days": 3}
    result = fpcb.backtest(rows.rename(columns={"heat": name}), covariates=[name], **keys, **SMALL)
    result.report(report := tmp_path / "report.html")
    band = result.bands.query("horizon == 2").set_index("time").loc["2026-04-09"]

    page = visit("horizon=2", home=report.as_uri())
    expect(page.locator(".day .legend")).to_contain_text("Quantiles of each slot: 10%, 90%")
    expect(page.locator(".figures-of-day")).to_contain_text("Total of 2 days, from 8 Apr")
    expect(page.locator(".effects strong")).to_have_text(name)
    average = re.search(r"(\S+) on average", page.locator(".effects li").first.inner_text())[1]
    assert float(average.replace("\N{MINUS SIGN}", "-")) == pytest.approx(
        band[f"effect_{name}"].mean(), abs=0.06
    )
    expect(page.locator(".summaries")).to_contain_text(re.compile("Running total inside.*below the 90%"))
    button(page, "3 days ahead").click()
    expect(page.locator(".day .footer")).to_contain_text("This is the 10:00 update, 2 days before.")
    expect(page.locator(".tile", has_text="10:00 updates")).to_contain_text("held")
