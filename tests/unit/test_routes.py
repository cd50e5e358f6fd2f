"""`trimtab routes` on what five real daemons printed."""

import json

import pytest

from tests.support.captures import CAPTURES, FOLDERS, daemon_routes, folder_id

R1 = CAPTURES / "frr-8.4.4/r1"
FORMS = [(folder, form) for folder in FOLDERS for form in ("txt", "json") if any(folder.glob(f"*_router.{form}"))]


def database(folder, form):
    return sorted(folder.glob(f"show_ip_ospf_database_*.{form}"))


def expected(folder):
    return daemon_routes((folder / "show_ip_ospf_route.txt").read_text())


def test_every_capture_is_here():
    assert (len(FOLDERS), len(FORMS)) == (10, 14)


@pytest.mark.parametrize(("folder", "form"), FORMS, ids=lambda x: x if isinstance(x, str) else folder_id(x))
def test_routes_equal_the_daemons_from_the_database_alone(cli, folder, form):
    code, out, err = cli("routes", "--json", "--lsdb", *database(folder, form))
    assert (code, err) == (0, "")
    assert json.loads(out)["routes"] == expected(folder)


@pytest.mark.parametrize("folder", FOLDERS, ids=folder_id)
def test_a_whole_folder_reads_the_same(cli, folder):
    assert json.loads(cli("routes", "--json", "--lsdb", folder)[1])["routes"] == expected(folder)


@pytest.mark.parametrize("form", ["txt", "json"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_pasted_session_saved_on_windows(cli, tmp_path, form, encoding):
    session = "".join(f"r1# show ip ospf database\n{file.read_text()}" for file in database(R1, form)) + "r1# "
    (tmp_path / "log").write_bytes(session.replace("\n", "\r\n").encode(encoding))
    assert json.loads(cli("routes", "--json", "--lsdb", tmp_path / "log")[1])["routes"] == expected(R1)


@pytest.mark.parametrize("form", ["txt", "json"])
def test_output_cut_anywhere_is_refused_or_warned_of(cli, tmp_path, form):
    whole = (R1 / f"show_ip_ospf_database_router.{form}").read_text()
    rest = [file for file in database(R1, form) if "_router" not in file.name]
    for end in range(0, len(whole) - 30, 97):
        (tmp_path / "cut").write_text(whole[:end])
        code, out, err = cli("routes", "--json", "--lsdb", tmp_path / "cut", *rest)
        assert code in (0, 2)
        assert err or json.loads(out)["routes"] == expected(R1), end


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no router-LSAs"),
        ("{}", "no router-LSAs"),
        ("% OSPF is not enabled in vrf default", "no router-LSAs"),
        ("OSPF Router with ID (1.1.1.1) (Process ID 1)", "Cisco"),
        ('{"routerId": ' + "[" * 100_000, "nested too deeply"),
    ],
    ids=["empty", "empty JSON", "not enabled", "Cisco", "deep"],
)
def test_what_is_no_database_is_no_empty_network(cli, tmp_path, text, cause):
    (tmp_path / "saved").write_text(text)
    code, out, err = cli("routes", "--lsdb", tmp_path / "saved")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_two_routers_output_is_not_mixed(cli):
    code, _, err = cli("routes", "--lsdb", R1, R1.with_name("r4"))
    assert code == 2
    assert "several routers" in err
