"""Removal comes last, since the other tests of this guest need the agent."""


def test_removal_takes_our_cost_out_of_a_config_that_was_saved_with_it(guest):
    guest.await_peers()
    guest.await_cost(10)
    saved = guest.run("vtysh -c 'write memory' >/dev/null; stat -c '%U %G %a' /etc/frr/frr.conf; cat /etc/frr/frr.conf")
    load = guest.lab.start_traffic(600)
    try:
        guest.await_cost(20)
        assert " ip ospf cost 20\n" in guest.run("vtysh -c 'write memory'; cat /etc/frr/frr.conf")
        assert "restored to-E" in guest.run("trimtab restore")
    finally:
        load.stop()
    assert "saved config holds our cost 20" in guest.run("trimtab history")

    guest.play("remove.yml")
    assert guest.run("stat -c '%U %G %a' /etc/frr/frr.conf; cat /etc/frr/frr.conf") == saved
    assert guest.advertised_cost() == 10
    assert guest.run("find /etc /opt /var/lib /usr/local/bin -maxdepth 3 -name '*trimtab*'") == ""
    assert guest.run("sysctl -n net.ipv4.fib_multipath_hash_policy") == "0\n"
