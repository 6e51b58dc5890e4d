import os
import re
import signal
import sys
import time
from types import SimpleNamespace

import pytest

from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.service import supervisor as supervisor_module
from fpcb_stream.service.supervisor import Supervisor
from tests.lifetimes import eventually, foreground_job, is_running

IDLE = ["sleep", "600"]


def until_stopped(ready, on_term):
    """A child that touches `ready` once its handler is set."""
    return ["sh", "-c", f'trap "{on_term}" TERM; touch "$0"; while :; do sleep 0.05; done', str(ready)]


def poll_until(supervisor, condition):
    eventually(lambda: supervisor.poll() or condition())


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(supervisor_module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_children_get_the_environment_over_the_inherited_one(tmp_path, monkeypatch):
    monkeypatch.setenv("INHERITED", "one")
    monkeypatch.setenv("GIVEN", "stale")
    seen = tmp_path / "seen"
    with Supervisor({"echo": ["sh", "-c", 'echo $INHERITED $GIVEN > "$0"', str(seen)]}, {"GIVEN": "two"}):
        assert eventually(lambda: seen.exists() and seen.read_text()) == "one two\n"


def test_a_killed_child_is_restarted_and_the_other_is_let_be(caplog):
    with Supervisor({"worker": IDLE, "ingester": IDLE}, {}) as supervisor:
        before = supervisor.pids
        os.kill(before["worker"], signal.SIGKILL)
        poll_until(supervisor, lambda: supervisor.restarts == 1)
        after = supervisor.pids
        assert after["ingester"] == before["ingester"]
        assert after["worker"] != before["worker"]
        assert is_running(after["worker"])
    assert "worker was killed by signal 9; restarting it in 0.5 s" in caplog.text
    assert not any(map(is_running, after.values()))


def test_the_delay_doubles_up_to_a_cap_and_a_long_run_resets_it(clock, caplog):
    def crash():
        os.kill(supervisor.pids["worker"], signal.SIGKILL)
        poll_until(supervisor, lambda: not supervisor.pids)
        delay = float(re.search(r"in (\S+) s$", caplog.messages[-1])[1])
        clock.now += delay - 0.25
        supervisor.poll()
        assert not supervisor.pids
        clock.now += 0.25
        supervisor.poll()
        return delay

    with Supervisor({"worker": IDLE}, {}) as supervisor:
        assert [crash() for _ in range(8)] == [0.5, 1, 2, 4, 8, 16, 30, 30]
        clock.now += 60
        assert crash() == 0.5
        assert supervisor.restarts == 9


def test_a_restart_that_cannot_start_is_tried_again(tmp_path, clock, caplog):
    program = tmp_path / "sleep"
    program.symlink_to("/bin/sleep")
    with Supervisor({"worker": [str(program), "600"]}, {}) as supervisor:
        program.unlink()
        os.kill(supervisor.pids["worker"], signal.SIGKILL)
        poll_until(supervisor, lambda: not supervisor.pids)
        clock.now += 1
        supervisor.poll()
        assert "cannot start worker" in caplog.text
        program.symlink_to("/bin/sleep")
        clock.now += 1
        supervisor.poll()
        assert is_running(supervisor.pids["worker"])


def test_bad_settings_stop_everything():
    supervisor = Supervisor({"worker": ["sh", "-c", "exit 2"], "ingester": IDLE}, {})
    with pytest.raises(InputError, match="worker stopped on bad settings"), supervisor:
        poll_until(supervisor, lambda: False)
    assert supervisor.restarts == 0
    assert not is_running(supervisor.pids["ingester"])


def test_a_missing_program_is_named_and_its_siblings_are_stopped():
    supervisor = Supervisor({"ingester": IDLE, "worker": ["/no/such/program"]}, {})
    with pytest.raises(ServiceError, match="cannot start worker"), supervisor:
        pass
    assert not is_running(supervisor.pids["ingester"])


def test_leaving_waits_for_the_work_in_hand_even_of_a_suspended_child(tmp_path):
    ready, done = tmp_path / "ready", tmp_path / "done"
    with Supervisor({"worker": until_stopped(ready, f"sleep 0.3; touch {done}; exit")}, {}) as supervisor:
        eventually(ready.exists)
        os.kill(supervisor.pids["worker"], signal.SIGSTOP)
    assert done.exists()


def test_a_child_that_will_not_finish_is_killed(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(supervisor_module, "STOP_SECONDS", 0.2)
    with Supervisor({"worker": until_stopped(tmp_path / "ready", "")}, {}) as supervisor:
        eventually((tmp_path / "ready").exists)
    assert not is_running(supervisor.pids["worker"])
    assert "worker did not finish within 0.2 s" in caplog.text


PARENT = """
import sys
from fpcb_stream.service.supervisor import Supervisor
with Supervisor({"worker": sys.argv[1:]}, {}) as supervisor:
    print(supervisor.pids["worker"])
    input()
"""


@pytest.mark.parametrize("on_term", ["exit", ""], ids=["willing", "stubborn"])
def test_children_do_not_outlive_a_killed_supervisor(tmp_path, on_term):
    with foreground_job(PARENT, *until_stopped(tmp_path / "ready", on_term)) as parent:
        pid = int(parent.stdout.readline())
        eventually((tmp_path / "ready").exists)
        parent.kill()
    eventually(lambda: time.sleep(0.2) or not is_running(pid))


FORKING_PARENT = """
import os, time
from fpcb_stream.service.supervisor import Supervisor
def idle():
    os.write(1, f"{os.environ['GIVEN']} {os.getpid()}\\n".encode())
    time.sleep(600)
with Supervisor({"worker": idle, "ingester": idle}, {"GIVEN": "role"}) as supervisor:
    input()
    while not supervisor.restarts:
        supervisor.poll()
        time.sleep(0.05)
    input()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its roles")
def test_a_forked_child_is_restarted_alone_and_none_outlives_a_killed_supervisor():
    with foreground_job(FORKING_PARENT) as parent:
        first, second = (int(parent.stdout.readline().removeprefix("role ")) for _ in range(2))
        os.kill(first, signal.SIGKILL)
        print(file=parent.stdin, flush=True)
        third = int(parent.stdout.readline().removeprefix("role "))
        assert is_running(second) and is_running(third)
        parent.kill()
    eventually(lambda: not is_running(second) and not is_running(third))


def test_ctrl_c_reaches_children_only_as_an_orderly_stop_and_a_second_one_kills(tmp_path):
    ready, asked = tmp_path / "ready", tmp_path / "asked"
    with foreground_job(PARENT, *until_stopped(ready, f"touch {asked}")) as parent:
        pid = int(parent.stdout.readline())
        eventually(ready.exists)
        os.killpg(parent.pid, signal.SIGINT)
        eventually(asked.exists)
        assert is_running(pid)
        os.killpg(parent.pid, signal.SIGINT)
        parent.wait(20)
        assert not is_running(pid)
