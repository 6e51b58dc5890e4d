import pytest

from tests.inline import QUICK, sensor

PATH = "/v1/series/kitchen/settings"


def test_a_patch_sets_and_unsets_keys_even_before_the_first_reading(service, client):
    answer = client.patch("/v1/series/a%2Fb/settings", json={"unit": "kW", "timezone": "Asia/Tokyo"}).json()
    assert (answer["series"], answer["exists"]) == ("a/b", False)
    assert answer["settings"]["unit"] == {"value": "kW", "source": "set"}
    client.patch("/v1/series/a%2Fb/settings", json={"unit": None})
    service.feed("a/b", [("2026-03-01T09:00Z", 1)])
    settings = service.store.state.header("a/b").state.settings
    assert (settings.unit, settings.timezone) == ("", "Asia/Tokyo")


@pytest.mark.parametrize(
    ("body", "status", "detail"),
    [
        ("[1]", 400, "must be a JSON object"),
        ('{"levels": [NaN]}', 400, "levels"),
        ('{"unit": "\\ud800"}', 400, "not valid text"),
        ('{"colour": "red"}', 400, "colour: unknown key"),
        ('{"slot_minutes": 15}', 409, "cannot follow slot_minutes = 15"),
    ],
)
def test_a_bad_patch_changes_nothing(make_service, serve, body, status, detail):
    service = make_service(defaults=QUICK)
    service.feed("kitchen", sensor("2026-02-21T00:00Z", "2026-03-01T00:00Z"))
    client = serve(service)
    before, answer = client.get(PATH).json(), client.patch(PATH, content=body)
    assert (answer.status_code, detail in answer.json()["detail"]) == (status, True), answer.text
    assert client.get(PATH).json() == before


def test_a_write_needs_the_token_itself_and_not_a_browsers_session(make_service, serve):
    client = serve(make_service(web={"token": "secret"}))
    client.post("/", data={"token": "secret"})
    assert client.get(PATH).status_code == 200
    assert client.patch(PATH, json={"unit": "kW"}).status_code == 401
    assert (
        client.patch(PATH, json={"unit": "kW"}, headers={"Authorization": "Bearer secret"}).status_code == 200
    )
