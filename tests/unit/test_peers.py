"""Reports between two agents, and what must not get through."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.samples import FULL_REPORT, NEW, OLD, REPORT, A, B, C
from trimtab.errors import InputError
from trimtab.peers import codec
from trimtab.peers.envelope import SIZE_LIMIT, Dropped, Envelopes, read_keys

GOOD_KEY = "9f4c07e1b85d2a63"


def greeted(keys_a=(OLD,), keys_b=(OLD,)):
    a, b = Envelopes(keys_a), Envelopes(keys_b)
    assert a.open(b.seal(B, A, b"", 1), A, {B}, 1)[2] is None
    return a, b


def refusal(envelopes, datagram, me=B):
    with pytest.raises(Dropped) as caught:
        envelopes.open(datagram, me, {A, B, C}, 3)
    return caught.value.args[0]


def test_a_report_arrives_whole_and_only_once():
    a, b = greeted()
    datagram = a.seal(A, B, codec.encode(REPORT), 5000)  # the two clocks have nothing in common
    sender, payload, age = b.open(datagram, B, {A}, 2)
    assert (sender, codec.decode(payload), age) == (A, REPORT, 1)
    assert refusal(b, datagram) == "replayed"


def test_a_recording_is_useless_after_a_restart_and_elsewhere():
    a, _ = greeted()
    datagram = a.seal(A, B, b"x", 2)
    assert Envelopes([OLD]).open(datagram, B, {A}, 3)[2] == float("inf")
    assert refusal(Envelopes([OLD]), datagram, me=C) == "stranger"


def test_every_altered_byte_and_every_cut_is_refused():
    a, b = greeted()
    datagram = a.seal(A, B, b"payload", 2)
    for place in range(len(datagram)):
        assert refusal(b, datagram[:place]) == "truncated"
        assert refusal(b, datagram[:place] + bytes([datagram[place] ^ 1]) + datagram[place + 1 :])
    assert refusal(b, datagram.ljust(SIZE_LIMIT + 1)) == "oversized"
    assert refusal(b, Envelopes([NEW]).seal(A, B, b"payload", 2)) == "forged"
    assert b.open(datagram, B, {A}, 2)


@pytest.mark.parametrize("keys", [((OLD,), (OLD, NEW)), ((OLD, NEW), (NEW, OLD)), ((NEW, OLD), (NEW,))])
def test_each_step_of_a_key_change_works_beside_the_next(keys):
    a, b = greeted(*keys)
    assert b.open(a.seal(A, B, b"x", 2), B, {A}, 2)[1] == b"x"


def test_a_key_file_from_windows_is_the_same_key_and_a_short_key_is_refused(tmp_path):
    file = tmp_path / "key"
    file.write_bytes(f"# peers\r\n{GOOD_KEY} \r\n".encode("utf-16"))
    assert read_keys(file) == (GOOD_KEY.encode(),)
    file.write_text(f"{GOOD_KEY}\u00a0x", "utf-8")  # pasted text would get a plain space
    assert read_keys(file) == (f"{GOOD_KEY}\u00a0x".encode(),)
    file.write_text("secret")
    with pytest.raises(InputError, match="at least 16") as caught:
        read_keys(file)
    assert "secret" not in str(caught.value).replace(str(file), "")


@pytest.mark.parametrize(
    "key",
    [
        *("a" * 64, "aAaAaaAAaAaaaAAA", "ab" * 16, "passwordpassword", "deadbeef" * 8, "0123456789abcdef" * 4),
        *("12345678901234567890", "zyxwvutsrqponmlk", "qwertyuiopasdfghjkl", "secret0000000000"),
    ],
)
def test_a_guessable_key_is_refused_and_not_shown(tmp_path, key):
    (tmp_path / "key").write_text(f"{GOOD_KEY}\n{key}\n")
    with pytest.raises(InputError, match="key 2 is easy to guess") as caught:
        read_keys(tmp_path / "key")
    assert key not in str(caught.value)


def test_random_keys_of_the_shortest_length_and_a_phrase_are_taken(tmp_path):
    chance = random.Random(0)
    for key in ("wet gravel under nine kites", *(chance.randbytes(8).hex() for _ in range(500))):
        (tmp_path / "key").write_text(key)
        assert read_keys(tmp_path / "key") == (key.encode(),)


ANYTHING = st.recursive(st.none() | st.floats() | st.integers() | st.text(), lambda inner: st.lists(inner, max_size=13))


@given(st.sampled_from(list(codec.as_fields(REPORT))), ANYTHING)
def test_a_broken_peer_gives_a_clean_report_or_none(field, value):
    try:
        report = codec.decode(json.dumps({**json.loads(codec.encode(REPORT)), field: value}).encode())
    except ValueError:
        return
    assert report.planning.remark.isprintable()
    assert 0 <= report.edge.entering < float("inf")


def test_fields_from_a_later_release_are_passed_over():
    later = json.loads(codec.encode(FULL_REPORT))
    assert codec.decode(json.dumps({**with_more_fields(later), "new": 1}).encode()) == FULL_REPORT


def with_more_fields(fields):
    link, avoidance = fields["links"][0], fields["avoided"][0]
    *rows, by_neighbour, _, faults = (row for row in link if isinstance(row, list))
    nested = [
        *rows,
        faults,
        *by_neighbour,
        *fields["discards"].values(),
        *avoidance[1],
        fields["pair"],
        fields["edge_ipv6"],
    ]
    for row in (*nested, link, avoidance, fields["request"], fields["delivered"], fields["news"][0]):
        row.append("more")
    return fields
