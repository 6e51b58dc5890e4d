from tests.faults import harness


def test_lost_replies_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.lose_replies], tmp_path)
    assert "Redis is answering again" in run.log.read_text()


def test_a_killed_redis_and_a_full_one_change_no_message(tmp_path):
    run, _ = harness.withstand("server", [harness.restart_redis, harness.fill_redis], tmp_path)
    assert run.refusals["ConnectionError"]
    assert "is full (maxmemory)" in run.log.read_text()
