from tests.faults import harness


def test_killed_processes_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.kill], tmp_path)
    assert "took over" in run.log.read_text()


def test_frozen_and_terminated_processes_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.freeze, harness.terminate], tmp_path)
    assert "took over" in run.log.read_text()
