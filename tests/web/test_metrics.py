import re
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from fpcb_stream.store.server.private_server import PrivateServer
from tests.inline import QUICK, sensor
from tests.web.serving import AWKWARD_NAMES

ROOT = Path(__file__).resolve().parents[2]


class Scrape:
    def __init__(self, client):
        self.families = list(text_string_to_metric_families(client.get("/metrics").text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def matching(self, name, **labels):
        return [one for one in self.samples if one.name == name and labels.items() <= one.labels.items()]

    def __call__(self, name, **labels):
        (sample,) = self.matching(f"fpcb_{name}", **labels)
        return sample.value


def test_readings_are_counted_from_the_queue_to_the_band(make_service, serve):
    service = make_service(defaults=QUICK)
    client = serve(service)
    history = sensor("2026-02-21T00:00Z", "2026-03-01T00:00Z")
    service.add("kitchen", [*history, ("2026-03-01T09:00Z", "warm")])
    assert Scrape(client)("queue_depth", queue="readings") == len(history) + 1
    service.run()
    service.feed("kitchen", [("2026-02-25T12:00Z", 11)])
    metric = Scrape(client)
    assert (metric("queue_depth", queue="readings"), metric("readings_total")) == (0, len(history) + 1)
    assert (metric("rejected_readings_total"), metric("late_readings_total")) == (1, 1)
    assert metric("time_to_band_seconds_count") == metric("time_to_band_seconds_bucket", le="1800.0") == 1


def test_a_silent_process_shows_in_the_metrics_and_the_health_check(service, client):
    for process in (service.ingester, service.scheduler, service.worker):
        process.beat()
    assert client.get("/healthz?processes=true").json() == {"status": "ok"}
    service.now += 30_000
    service.ingester.beat()
    service.scheduler.beat()
    metric = Scrape(client)
    assert (metric("processes", role="ingester"), metric("processes", role="worker")) == (1, 0)
    assert metric("heartbeat_age_seconds", role="worker") == 30
    degraded = client.get("/healthz?processes=true")
    assert (degraded.status_code, degraded.json()) == (503, {"status": "degraded", "missing": ["worker"]})
    assert client.get("/healthz").status_code == 200


def test_an_outage_is_a_figure_and_not_a_failed_scrape(make_service, serve):
    with PrivateServer() as redis:
        client = serve(make_service(redis_url=redis.url))
        assert Scrape(client)("redis_up") == 1
    assert [(sample.name, sample.value) for sample in Scrape(client).samples] == [("fpcb_redis_up", 0)]
    for path in ("/healthz", "/v1/series", "/v1/series/kitchen/band", "/v1/events"):
        assert client.get(path).status_code == 503


def test_coverage_agrees_with_the_messages_and_names_stay_text(fleet, fleet_client):
    metric = Scrape(fleet_client)
    hits = {}
    for message in fleet.messages("coverage"):
        if message["horizon"] == 1:
            hits.setdefault(message["series"], []).append(message["levels"][1]["covered"])
    for name in ("kitchen", *AWKWARD_NAMES):
        assert metric("series_coverage_ratio", series=name) == sum(hits[name]) / len(hits[name])
    pooled = [hit for own in hits.values() for hit in own]
    assert metric("coverage_ratio", level="0.9") == sum(pooled) / len(pooled)
    assert metric("series_alert", series="kitchen", kind="breach") == metric("series", state="stale") == 1


def test_only_the_worst_series_get_labels(fleet, make_service, serve):
    metric = Scrape(serve(make_service(namespace=fleet.settings.namespace, web={"metrics_series": 2})))
    assert {sample.labels["series"] for sample in metric.samples if "series" in sample.labels} == {"kitchen"}
    assert metric("series_omitted") == len(fleet.store.state.names()) - 2


def rules():
    config = yaml.safe_load((ROOT / "config/prometheus.yml").read_text())
    (rule_file,) = config["rule_files"]
    groups = yaml.safe_load((ROOT / "config" / rule_file).read_text())["groups"]
    return [pytest.param(rule["expr"], id=rule["alert"]) for group in groups for rule in group["rules"]]


@pytest.mark.parametrize("expression", rules())
def test_each_rule_names_real_metrics_and_labels(fleet_client, expression):
    metric = Scrape(fleet_client)
    selectors = re.findall(r"(fpcb_\w+)(?:\{(.*?)\})?", expression)
    assert selectors or 'up{job="fpcb-stream"}' in expression
    for name, matchers in selectors:
        assert metric.matching(name), name
        for label, values in re.findall(r'(\w+)=~?"(.*?)"', matchers):
            assert all(metric.matching(name, **{label: value}) for value in values.split("|"))


def test_the_manual_lists_just_the_metrics_there_are(fleet_client):
    listed = set(re.findall(r"`(fpcb_\w+)", (ROOT / "docs/monitoring.md").read_text()))
    families = Scrape(fleet_client).families
    listed -= {name for name in listed if name.startswith("fpcb_archive_")}  # no archiver has run here
    assert listed == {family.name + "_total" * (family.type == "counter") for family in families}
