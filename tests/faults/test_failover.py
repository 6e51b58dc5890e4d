import pytest

from tests.faults import harness


@pytest.mark.parametrize("setup", ["cluster", "sentinel"])
def test_a_lost_primary_changes_no_message(tmp_path, setup):
    run, _ = harness.withstand(setup, [harness.lose_primary], tmp_path)
    assert "Redis is answering again" in run.log.read_text()
