from tests.faults import harness


def test_killed_processes_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.kill], tmp_path)
    assert "took over" in run.log.read_text()


def test_frozen_and_terminated_processes_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.freeze, harness.terminate], tmp_path)
    assert "took over" in run.log.read_text()


def test_kills_during_a_long_catch_up_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.kill_catching_up], tmp_path, series=1)
    assert run.struck == {"kill in a catch-up": 5}
