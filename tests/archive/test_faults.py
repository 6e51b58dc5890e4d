from tests.archive import faults


def test_killed_archivers_and_a_crashed_database_change_nothing_in_the_archive(tmp_path, postgres):
    run, _ = faults.withstand(faults.ARCHIVE_FAULTS, tmp_path, postgres)
    assert "cannot use the archive" in run.log.read_text()
