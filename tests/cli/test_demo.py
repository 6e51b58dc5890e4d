import re
import signal
import socket
import subprocess
from itertools import takewhile

import httpx

from tests.command import COMMAND, run, wait_for


def test_the_demo_draws_a_band_and_plays_on_in_its_dashboard():
    arguments = [*COMMAND, "demo", "--days", "20", "--keep"]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8"
    ) as demo:
        try:
            notes = "".join(takewhile(lambda line: "Ctrl-C" not in line, demo.stderr))
            assert "plays on" in notes, notes
            with httpx.Client(
                base_url=re.search(r"http://\S+", notes)[0], trust_env=False, timeout=60
            ) as client:
                wait_for(lambda: answers(client))
                assert "static/series.js" in client.get("/").text
                overview = client.get("/v1/series").json()
                assert [row["state"] for row in overview["series"]] == ["live"] * 3
                before = client.get("/v1/series/office_power/summary").json()["last_reading"]
                wait_for(
                    lambda: client.get("/v1/series/office_power/summary").json()["last_reading"] > before
                )
        finally:
            demo.send_signal(signal.SIGINT)
        shown, _ = demo.communicate()
    assert demo.returncode == 0
    assert re.search(r"80%.*90%.*95%.*forecast.*readings", shown)
    assert re.findall(r"(\w+) +0\.9 +[\d.]+% \(\d+-\d+\) +13 ", shown) == [
        "office_power",
        "solar_roof",
        "water_flow",
    ]


def answers(client):
    try:
        return client.get("/healthz?processes=true").is_success
    except httpx.ConnectError:
        return False


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run("demo", "--port", port)
    assert (result.code, f"port {port}" in result.err) == (2, True)
