"""Interface tables as SNMP agents other than net-snmp fill them."""

import asyncio

import pytest

from trimtab.remote import snmp

NAME, STATUS, ADDRESSED = snmp._NAME, snmp._STATUS, snmp._ADDRESSED
UP, DOWN = 1, 2


def interface(number, name, status=UP, address=None):
    """Its 32-bit counters are at 10 times its number, and its 64-bit ones at 1000 times."""
    rows = {(*NAME, number): name.encode(), (*STATUS, number): status}
    rows |= {(*column, number): 10 * number for column in snmp._NARROW}
    rows |= {(*column, number): 1000 * number for column in snmp._WIDE}
    return rows | ({(*ADDRESSED, 10, 0, 0, address): number} if address else {})


@pytest.fixture
def source_of(monkeypatch):
    def make(mib):
        class Agent:
            async def walk(self, column):
                return {oid[len(column) :]: value for oid, value in mib.items() if oid[: len(column)] == column}

            async def get(self, oids):
                return {oid: mib[oid] for oid in oids if oid in mib}

        monkeypatch.setattr(snmp, "Session", lambda *_: Agent())
        source = snmp.SnmpCounters("r", None, 1, 0)
        source._refresh.period = 0
        return source

    return make


def read(source):
    return asyncio.run(source._sample()).counters


@pytest.mark.parametrize("is_absent", [True, False], ids=["absent", "always 0"])
def test_32_bit_packets_beside_64_bit_octets_are_read_and_may_wrap(source_of, is_absent):
    mib, packets = interface(1, "eth0"), (*snmp._NARROW[1], 1)
    mib[*snmp._WIDE[1], 1] = 0
    if is_absent:
        del mib[*snmp._WIDE[1], 1]
    source = source_of(mib)
    for value in (2**32 - 10**9, 2**32 - 1, 4):
        mib[packets] = value
        found = read(source)["eth0"]
    assert (found.sent_bytes, found.received_bytes, found.sent_packets) == (1000, 1000, 2**32 + 4)


@pytest.mark.parametrize("status", [UP, DOWN])
def test_interfaces_that_share_a_name_keep_their_own_counters_and_addresses(source_of, status):
    source = source_of(interface(1, "vlan", address=1) | interface(2, "vlan", status, 5) | interface(3, "wan"))
    assert {name: item.sent_bytes for name, item in read(source).items()} == {
        "vlan#1": 1000,
        "vlan#2": 2000,
        "wan": 3000,
    }
    assert source.interfaces.by_address == {"10.0.0.1": "vlan#1", "10.0.0.5": "vlan#2"}


def test_the_name_goes_to_the_one_with_the_address_and_a_stale_row_is_left_out(source_of):
    source = source_of(interface(1, "eth0", address=1) | interface(2, "eth0") | interface(3, "eth0", DOWN))
    read(source)
    assert source.interfaces.by_index == {1: "eth0", 2: "eth0#2"}


def test_descriptions_stand_in_for_names_that_are_all_empty(source_of):
    mib = interface(1, "") | interface(2, "") | {(*snmp._DESCRIPTION, n): b"port%d" % n for n in (1, 2)}
    assert list(read(source_of(mib))) == ["port1", "port2"]
