import os
import re
import shlex
import signal
import socket
import stat
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import redis

from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.timing import Outage
from fpcb_stream.errors import ServiceError
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.settings import Settings
from fpcb_stream.store import open_store
from fpcb_stream.store.server.private_server import PrivateServer, data_folder, running_url
from tests.lifetimes import eventually, foreground_job, is_running


def ask(url, *command):
    with redis.Redis.from_url(url, decode_responses=True) as client:
        return client.execute_command(*command)


def socket_file(server):
    return Path(redis.connection.parse_url(server.url)["path"])


def test_it_listens_only_on_a_socket_of_its_user_and_leaves_nothing_behind():
    with PrivateServer() as server:
        assert ask(server.url, "INFO", "server")["tcp_port"] == 0
        assert stat.S_IMODE(socket_file(server).stat().st_mode) == 0o600
        assert stat.S_IMODE(server.folder.stat().st_mode) == 0o700
        pid = server.pid
    assert not server.alive
    assert not is_running(pid)
    assert not server.folder.exists()


@pytest.mark.parametrize("killed", [False, True])
def test_a_durable_server_starts_again_at_the_same_url_with_its_data(killed):
    with PrivateServer(durable=True) as server:
        url = server.url
        ask(url, "SET", "kept", "yes")
        if killed:
            os.kill(server.pid, signal.SIGKILL)
            eventually(lambda: not server.alive)
        else:
            server.stop()
        server.start()
        assert ask(url, "GET", "kept") == "yes"
        assert ask(url, "INFO", "memory")["maxmemory_policy"] == "noeviction"


def test_signs_of_life_leave_the_disk_alone_and_an_outage_does_not(tmp_path):
    def note(now):
        store.health.note_uptime(now)
        store.health.note_gateway("web", now)
        Scheduler(store, settings, lambda: now).beat()
        return sum(path.stat().st_size for path in tmp_path.glob("appendonlydir/*.aof"))

    with PrivateServer(tmp_path, durable=True) as server:
        settings, start = Settings(redis_url=server.url), 20_000 * DAY
        with open_store(settings) as store:
            store.layout.create()
            assert len({note(start + 5000 * step) for step in range(60)}) == 1
            note(start + 300_000)
            note(start + 400_000)
            server.stop()
            server.start()
            outage = Outage(start + 300_000, start + 400_000)
            assert store.health.note_uptime(start + 401_000) == outage
            assert store.health.gateway_outages(start + 401_000) == [outage]


def test_a_server_that_is_not_durable_writes_no_data(tmp_path):
    with PrivateServer(tmp_path) as server:
        ask(server.url, "SET", "kept", "no")
    with server:
        assert ask(server.url, "GET", "kept") is None


def test_starting_a_running_server_changes_nothing():
    with PrivateServer() as server:
        pid = server.pid
        server.start()
        assert server.pid == pid


@pytest.mark.parametrize("name", ["my data #1? 100%", "Données", "long" * 40], ids=["odd", "accent", "long"])
def test_other_commands_find_it_in_any_folder(tmp_path, name):
    settings = Settings(data_dir=tmp_path / name)
    assert running_url(settings) is None
    with PrivateServer(data_folder(settings), durable=True) as server:
        assert running_url(settings) == server.url
        assert ask(server.url, "PING")
    assert running_url(settings) is None


def test_the_socket_of_a_dead_server_is_not_taken_for_a_live_one(tmp_path):
    with PrivateServer(tmp_path) as server:
        os.kill(server.pid, signal.SIGKILL)
        eventually(lambda: not server.alive)
        assert socket_file(server).exists()
        assert running_url(Settings(data_dir=tmp_path)) is None


def test_a_shared_socket_folder_that_others_can_open_is_not_trusted(tmp_path, monkeypatch):
    settings = Settings(data_dir=tmp_path / ("long" * 40))
    with PrivateServer() as owner:  # only for its short, temporary folder
        monkeypatch.setattr("fpcb_stream.store.server.private_server._short_folder", lambda: owner.folder)
        with PrivateServer(data_folder(settings)) as server:
            owner.folder.chmod(0o777)
            assert running_url(settings) is None
        with pytest.raises(ServiceError, match="only you can open"):
            server.start()


def test_the_data_folder_follows_the_setting_then_xdg(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "xdg"))
    monkeypatch.setenv("HOME", str(tmp_path))
    assert data_folder(Settings()) == tmp_path / "xdg" / "fpcb-stream"
    assert data_folder(Settings(data_dir="~/mine")) == tmp_path / "mine"


@pytest.mark.parametrize(("before", "after"), [(0o755, 0o700), (0o1777, 0o1777)])
def test_a_folder_that_exists_becomes_private_unless_it_is_for_everyone(tmp_path, before, after):
    (folder := tmp_path / "data").mkdir()
    folder.chmod(before)
    with PrivateServer(folder, durable=True):
        assert folder.stat().st_mode & 0o7777 == after


def test_a_second_server_on_the_same_folder_is_refused_and_harms_nothing(tmp_path):
    with PrivateServer(tmp_path, durable=True) as first:
        with pytest.raises(ServiceError, match="already running in"):
            PrivateServer(tmp_path, durable=True).start()
        assert ask(first.url, "PING")


def test_a_port_is_on_loopback_only_and_a_taken_one_is_named():
    with socket.create_server(("127.0.0.1", 0)) as occupant:
        port = occupant.getsockname()[1]
        server = PrivateServer(port=port)
        with pytest.raises(ServiceError, match=f"{port}.*Address already in use"):
            server.start()
    with server:
        assert ask(f"redis://127.0.0.1:{port}", "CONFIG GET", "bind") == {"bind": "127.0.0.1"}


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ServiceError, match=r"cannot run .* in .*file"):
        PrivateServer(tmp_path / "file").start()


def test_a_damaged_append_only_file_is_reported_and_kept(tmp_path):
    with PrivateServer(tmp_path, durable=True) as server:
        ask(server.url, "SET", "kept", "yes")
    (log,) = tmp_path.glob("appendonlydir/*.incr.aof")
    log.write_bytes(damaged := b"?" + log.read_bytes())
    with pytest.raises(ServiceError, match="redis-check-aof"):
        server.start()
    assert log.read_bytes() == damaged


def test_the_advice_for_a_tail_of_zeros_is_a_command_that_mends_it(tmp_path):
    with PrivateServer(tmp_path / "my data", durable=True) as server:
        ask(server.url, "SET", "kept", "yes")
    (log,) = server.folder.glob("appendonlydir/*.incr.aof")
    log.write_bytes(log.read_bytes() + bytes(4096))
    with pytest.raises(ServiceError, match="damaged") as caught:
        server.start()
    command = shlex.split(re.search("`(.*)`", str(caught.value))[1])
    subprocess.run(command, input=b"y\n", check=True, capture_output=True)
    with server:
        assert ask(server.url, "GET", "kept") == "yes"


def test_a_full_disk_is_named_though_the_log_could_not_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda folder: SimpleNamespace(free=0))
    with pytest.raises(ServiceError, match=f"the disk that holds {tmp_path} is full"):
        PrivateServer(tmp_path, extra_arguments=["--no-such-option"]).start()


def test_it_outlives_the_thread_that_started_it():
    server = PrivateServer()
    thread = threading.Thread(target=server.start)
    thread.start()
    thread.join()
    pid = server.pid
    with server:
        assert ask(server.url, "INFO", "server")["process_id"] == pid


PARENT = """
import sys
from pathlib import Path
from fpcb_stream.store.server.private_server import PrivateServer
with PrivateServer(*map(Path, sys.argv[1:]), durable=True) as server:
    try:
        print(server.pid, server.url, server.folder)
        input()
    except KeyboardInterrupt:
        print("interrupted")
        input()
"""


def test_it_ends_with_a_killed_parent_and_its_temporary_folder_goes():
    with foreground_job(PARENT) as parent:
        pid, _, folder = parent.stdout.readline().split()
        parent.kill()
    eventually(lambda: not is_running(pid) and not Path(folder).exists())


def test_a_new_parent_takes_over_the_data_of_a_killed_one(tmp_path):
    with foreground_job(PARENT, tmp_path) as parent:
        pid, url, _ = parent.stdout.readline().split()
        ask(url, "SET", "kept", "yes")
        parent.kill()
    eventually(lambda: not is_running(pid))
    with PrivateServer(tmp_path, durable=True):
        assert ask(url, "GET", "kept") == "yes"


def test_ctrl_c_leaves_it_running_until_the_parent_is_done():
    with foreground_job(PARENT) as parent:
        pid, url, _ = parent.stdout.readline().split()
        os.killpg(parent.pid, signal.SIGINT)
        assert parent.stdout.readline() == "interrupted\n"
        assert os.getpgid(int(pid)) != parent.pid
        assert ask(url, "PING")
        parent.communicate("\n")
        assert parent.returncode == 0
    assert not is_running(pid)
