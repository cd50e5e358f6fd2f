"""Gives each of a process's agents the means to exchange reports with the others."""

from trimtab.config import Config, Site
from trimtab.peers.envelope import read_keys
from trimtab.peers.in_process import InProcessPeers, SharedReports
from trimtab.peers.port import PeerPort
from trimtab.peers.report import NoPeers, Peers
from trimtab.peers.udp import UdpPeers


class Peering:
    """Holds the one UDP port that all of the process's agents share. Without a key there is no port."""

    def __init__(self, config: Config) -> None:
        self._shared = SharedReports()
        self.port: PeerPort | None = None
        self._udp: dict[str, UdpPeers] = {}
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Reads the keys, and opens or closes the port to match. It changes nothing if it raises."""
        peers = config.file.peers
        self.keys = read_keys(peers.key_file) if peers.key_file else ()
        if not self.keys:
            self.close()
        elif not self.port:
            vrf = None if config.file.remote else config.file.router.vrf
            self.port = PeerPort(peers.port, peers.address, vrf)
        self._udp = {
            name: udp
            for name, udp in self._udp.items()
            if self.port and (name in config.sites or name in config.watched)
        }
        for udp in self._udp.values():
            udp.envelopes.keys = udp.probes.keys = self.keys

    def peers_for(self, site: Site) -> Peers:
        if site.remote:
            return self.proxy_for(site.name)
        return self._udp_of(site.name) or NoPeers()

    def proxy_for(self, name: str) -> Peers:
        """For a remote or a watched router. It hears this process's other routers directly, and the rest by UDP."""
        return InProcessPeers(self._shared, self._udp_of(name))

    def _udp_of(self, name: str) -> UdpPeers | None:
        if self.port and name not in self._udp:
            self._udp[name] = UdpPeers(self.keys, self.port)
        return self._udp.get(name)

    def close(self) -> None:
        if self.port:
            self.port.close()
        self.port = None
