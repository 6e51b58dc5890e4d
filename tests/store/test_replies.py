from io import BufferedReader, BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from redis.exceptions import ConnectionError

from fpcb_stream.store.transport.replies import read_reply

TEXTS = st.lists(st.sampled_from([b"\r\n", b"$1", b" ", b"x", b"*"]), max_size=3).map(b"".join)
FLAT = st.lists(TEXTS | st.just(b"value"), min_size=8, max_size=10) | st.lists(st.just(b"value"), min_size=8)
REPLIES = st.recursive(st.none() | st.integers() | TEXTS | FLAT, st.lists, max_leaves=10)


def on_the_wire(reply):
    if isinstance(reply, list):
        return b"*%d\r\n" % len(reply) + b"".join(map(on_the_wire, reply))
    if isinstance(reply, bytes):
        return b"$%d\r\n%b\r\n" % (len(reply), reply)
    return b"$-1\r\n" if reply is None else b":%d\r\n" % reply


@settings(max_examples=50)
@given(replies=st.lists(REPLIES, max_size=3), buffer_size=st.sampled_from([1, 50, 10_000]))
def test_replies_are_read_whole_however_they_arrive(replies, buffer_size):
    stream = BufferedReader(BytesIO(b"".join(map(on_the_wire, replies))), buffer_size)
    assert [read_reply(stream) for _ in replies] == replies
    assert stream.read() == b""


def test_a_reply_that_is_cut_short_anywhere_is_a_lost_connection():
    whole = on_the_wire([12, [b"value"] * 8, b"ab"])
    for length in range(len(whole)):
        with pytest.raises(ConnectionError):
            read_reply(BufferedReader(BytesIO(whole[:length])))
