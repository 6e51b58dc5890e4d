from tests.inline import QUICK, sensor


def test_history_ends_in_one_band_for_today(make_service):
    service = make_service(defaults=QUICK)
    service.feed("kitchen", sensor("2026-01-01T00:00Z", "2026-03-01T10:00Z"))

    (band,) = service.messages("bands")
    assert (band["id"], band["data_through"]) == ("kitchen/2026-03-01/1", "2026-02-28")
    assert all(level["calibrated"] for level in band["bands"])
    assert service.messages("coverage") == []
    service.feed("kitchen", sensor("2026-03-01T10:00Z", "2026-03-02T00:00Z"), until="2026-03-02T00:00Z")
    assert [m["status"] for m in service.messages("coverage")] == ["scored"]
