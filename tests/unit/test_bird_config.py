"""Reading BIRD's config, and making a copy that differs only in a cost."""

import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trimtab.config import load_config
from trimtab.errors import InputError
from trimtab.lab.bird import PROGRAM
from trimtab.router.bird.copy import Copy, Cost, parse_copy, render
from trimtab.router.bird.host import FileInfo, LocalHost
from trimtab.router.bird.loader import _mode, unlike
from trimtab.router.bird.outline import Node, outline_of
from trimtab.router.bird.source import MOST_BYTES, Refusal, bare, read_source

HOST = LocalHost(Path("/nonexistent"), 1)


def ospf(interfaces):
    return f"router id 10.0.0.1; define NET = 10.1.0.0/16; protocol ospf {{ area 0 {{\n{interfaces}\n}}; }}"


def copy_of(text, name="eth0", others=()):
    base = bare(text)
    copy = Copy(base, (Cost("ospf1", name, "", others, 77, 10),))
    written = render(copy, "10.0.0.1", dict.fromkeys(outline_of(base).protocols, False), 5)
    assert parse_copy(written) == copy
    return written


@pytest.mark.parametrize(
    ("mask", "fits", "not_"),
    [
        ("eth*", "eth eth0.10", "veth0"),
        ("*.1?", "eth0.10 a.1.1b", "eth0.1 eth0.100"),
        ("*?", "a?", "ab"),
        (r"a\*", "a*", "ab"),
        ("eth[0]", "eth[0]", "eth0"),
        ("*a*b", "ab xaab", "aba"),
    ],
)
def test_a_mask_fits_as_it_does_in_bird(mask, fits, not_):
    assert [name for name in f"{fits} {not_}".split() if Node(True, mask, "").fits(name)] == fits.split()


masks = st.sampled_from(['"eth0"', '"eth*"', '"-eth?"', '"wg*"', '"*"', ""])
prefixes = st.sampled_from(["", "NET", "10.1.2.0/24", "10.2.0.1"])
nodes = st.tuples(st.sampled_from(["", "", "-"]), masks, prefixes).filter(lambda node: node[1] or node[2])


@given(st.lists(st.lists(nodes, min_size=1, max_size=3), min_size=1, max_size=4), st.booleans())
def test_only_that_interface_gets_another_cost_and_every_one_keeps_its_options(lists, spares_one):
    listed = [", ".join(" ".join(node) for node in one) for one in lists]
    text = ospf("\n".join(f"interface {one} {{ cost {n + 1}; hello {n + 1}; }};" for n, one in enumerate(listed)))
    ports = [(name, (address,)) for name in ("eth0", "eth1", "wg0") for address in ("10.1.2.3", "10.1.9.9", "10.2.0.1")]

    def applied(config):
        found = (outline_of(config).statement_for("ospf1", *port) for port in ports)
        return [one and (one.cost, config[slice(*one.options)].split("hello ")[1][0]) for one in found]

    before = applied(text)
    try:
        after = applied(copy_of(text, others=("10.1.9.9",) * spares_one))
    except Refusal:
        assert before[:3] == [None] * 3
        return
    is_ours = [name == "eth0" and not (spares_one and address == ("10.1.9.9",)) for name, address in ports]
    assert after == [(77, old[1]) if old and ours else old for old, ours in zip(before, is_ours, strict=True)]


@pytest.mark.parametrize(
    "interfaces",
    [
        'interface "eth0";',
        'interface"eth0"{cost(3+4);};',
        'interface -"eth1",\r\n\t"*" NET instance 2 { neighbors { 10.1.0.2 eligible; }; type nbma; };',
        'interface "eth0" { authentication simple; password "} #x  ;"; /* cost 5; } */ }; # interface "x" {',
    ],
)
def test_bird_accepts_the_copy(tmp_path, interfaces):
    more = "template bgp { local as 1; } protocol bgp from bgp1 { neighbor 10.0.0.2 as 2; } protocol device 'a.b' {}"
    text = copy_of(ospf(interfaces) + more)
    (tmp_path / "copy").write_text(text)
    done = subprocess.run([PROGRAM, "-p", "-c", tmp_path / "copy"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (list(outline_of(text).protocols), text.count("cost 77;")) == (["ospf1", "bgp2", "a.b"], 1)
    assert text.count('"} #x  ;"') == 2 * ("password" in interfaces)


@pytest.mark.parametrize(
    ("interfaces", "tags"),
    [
        ('interface "a" { cost 5; }; # trimtab:never\ninterface "b";', [("never",), ()]),
        ('interface "a";\n# LTE, Trimtab: standby\ninterface "b";', [(), ("standby",)]),
        ('interface "a" { # trimtab:off\n}; interface "b" {\n cost 5; /* trimtab:use */\n};', [("off",), ("use",)]),
        ('interface "a" {\n# trimtab:nevr\n};\ninterface "b" { password "# trimtab:off"; };', [("nevr",), ()]),
        ('# interface "old"; # trimtab:use\ninterface "a"; interface "b"; # trimtab:off', [(), ("off",)]),
    ],
)
def test_a_comment_tags_its_own_statement(interfaces, tags):
    assert [one.tags for one in outline_of(ospf(interfaces)).protocols["ospf1"].interfaces] == tags


def test_includes_are_read_in_place_and_a_comment_is_no_edit(tmp_path):
    (tmp_path / "d/sub.conf").mkdir(parents=True)
    for name, text in {
        "d/b.conf": "b; # no new line",
        "d/a.conf": '\tinclude "../c" ;',
        "d/.a.conf": "x",
        "c": "a;",
    }.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "main").write_bytes(b'# caf\xe9\r\ninclude "d/*.conf"; c "\xff";\n/*\ninclude "absent";\n*/')
    source = read_source(HOST, str(tmp_path / "main"))
    assert bare(source.text).encode(errors="surrogateescape") == b'a;\nb;\nc "\xff";'
    assert (len(source.files), list(source.folders)) == (4, [str(tmp_path / "d")])


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ('include "main";', "deep"),
        ('include "absent";', "absent cannot be read"),
        ('include "absent/*";', "absent cannot be read"),
        ("#" * (MOST_BYTES + 1), "8 MiB"),
        ("{" * 100_000, "deep"),
        ("protocol device { } }", "too many"),
        ("protocol device { /*" + "/*" * 100_000, "lacks"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, text, why):
    (tmp_path / "main").write_text(text)
    with pytest.raises(Refusal, match=why):
        outline_of(read_source(HOST, str(tmp_path / "main")).text)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([(0o644, 0)], 0o640),
        ([(0o644, 0), (0o640, 9)], 0o640),
        ([(0o640, 9), (0o640, 5)], 0o600),
        ([(0o640, 9), (0o600, 9)], 0o600),
        ([(0o604, 9)], 0o600),
    ],
)
def test_the_copy_is_as_private_as_the_most_private_file(files, expected):
    infos = [FileInfo(0, mode, 0, group, 0) for mode, group in files]
    assert _mode(infos, FileInfo(0, 0o660, 0, 9, 0)) == expected


def test_a_dynamic_session_is_no_other_config_unless_it_is_disabled():
    outline, running = outline_of("protocol bgp range {}"), {"range": ("bgp", "start")}
    assert unlike(outline, {**running, "dynbgp1": ("bgp", "up")}) == ""
    assert "is disabled" in unlike(outline, {**running, "dynbgp1": ("bgp", "down")})
    assert "another config" in unlike(outline, {**running, "static1": ("static", "up")})


@pytest.mark.parametrize(
    ("table", "daemons"),
    [
        ("", ["frr", "bird"]),
        ('config = "bird.conf"', ["bird"]),
        ('socket = "/tmp/r1.ctl"', ["bird"]),
        ('socket = "/tmp/r1/ospfd.vty"', ["frr"]),
        ('daemon = "bird"\nsocket = "/tmp/r1"', ["bird"]),
        ("instance = 2", ["frr"]),
        ('daemon = "bird"\ntransport = "vtysh"', None),
        ('daemon = "bird"\n[peers]\nvia = "te"', None),
    ],
)
def test_the_settings_tell_which_daemon_is_meant(tmp_path, table, daemons):
    (tmp_path / "t.toml").write_text(f'policy = "dm-spf"\n[router]\n{table}')
    if daemons:
        assert load_config(tmp_path / "t.toml").file.router.daemons(has_shell=True) == daemons
    else:
        with pytest.raises(InputError, match=r"only for FRR|TE LSAs"):
            load_config(tmp_path / "t.toml")
