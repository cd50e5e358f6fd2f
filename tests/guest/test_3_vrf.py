"""OSPF in a named VRF."""

from trimtab.lab.sandbox import wait_until

ROUTED = ("to-E", "to-I", "hosts")


def test_an_agent_in_a_named_vrf_hears_its_peers_and_relieves_a_link(guest):
    config = guest.frr_config().replace("interface lo\n ip ospf area", "interface red\n ip ospf area")
    guest.write("/tmp/frr.conf", config.replace("router ospf", "router ospf vrf red"))
    guest.run(f"""systemctl stop trimtab frr
        cp /etc/frr/frr.conf /etc/trimtab/trimtab.toml /root; cat /tmp/frr.conf >/etc/frr/frr.conf
        printf '[router]\\nvrf = "red"\\n' >>/etc/trimtab/trimtab.toml
        ip link add red up type vrf table 10
        ip address del 10.255.0.1/32 dev lo; ip address add 10.255.0.1/32 dev red
        for name in {" ".join(ROUTED)}; do ip link set $name master red; done
        systemctl start frr trimtab""")
    load = None
    try:
        guest.await_peers()
        load = guest.lab.start_traffic(600)
        guest.await_cost(20)
        wait_until(lambda: load.wait(5) or load.loss(5) < 0.01, 60, "the loss to end")
        guest.run("systemctl stop trimtab")
        assert guest.advertised_cost() == 10
    finally:
        if load:
            load.stop()
        guest.run("""systemctl stop trimtab frr
            cat /root/frr.conf >/etc/frr/frr.conf; cat /root/trimtab.toml >/etc/trimtab/trimtab.toml
            ip link del red; ip address add 10.255.0.1/32 dev lo
            systemctl start frr trimtab""")
