import shutil

import pytest

from tests.faults import migration, wall_clock


def test_kills_during_a_migration_change_nothing(tmp_path):
    assert "equal" in migration.withstand(tmp_path)


@pytest.mark.skipif(not shutil.which("faketime"), reason="needs faketime")
def test_clock_steps_and_an_outage_across_midnight_change_no_message(tmp_path):
    assert "equal" in wall_clock.withstand(tmp_path)
