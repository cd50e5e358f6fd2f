"""Makes one request of every agent that can be found, starting from those of this process."""

import json
import select
import socket
import time
from argparse import Namespace
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from trimtab.cli.common import Progress, config_from
from trimtab.config import Config
from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.daemon.fleet import by_router
from trimtab.errors import TrimtabError, printable
from trimtab.ospf.lsa import to_int
from trimtab.peers.calls import Caller, pace_for
from trimtab.peers.envelope import SIZE_LIMIT, read_keys
from trimtab.peers.port import Address, control_socket

_TRIES_OF_AGENT, _TRIES_OF_OTHER = 12, 5
_TICK = 0.05  # seconds


@dataclass
class Sweep:
    """All by router id. `answers` has `name`, and `answer` or `error`."""

    answers: dict[str, Reply] = field(default_factory=dict)
    expected: dict[str, str] = field(default_factory=dict)  # the names of those that have, or may have, an agent
    addresses: dict[str, Address] = field(default_factory=dict)
    areas: set[str] = field(default_factory=set)
    in_areas: set[str] = field(default_factory=set)
    borders: set[str] = field(default_factory=set)

    def learn(self, directory: Reply, port: int) -> None:
        self.areas.update(directory["areas"])
        self.in_areas.update(directory["addresses"])
        self.borders.update(directory["borders"])
        self.expected = {**dict.fromkeys(directory["out_of_reach"], ""), **self.expected, **directory["agents"]}
        guesses = {router: (router, port) for router in (*directory["guesses"], *directory["agents"])}
        known = {router: (address, port) for router, address in directory["addresses"].items()}
        controllers = {router: (address, number) for router, (address, number) in directory["controllers"].items()}
        self.addresses = {**guesses, **self.addresses, **known, **controllers}

    def name(self, router: str) -> str:
        return printable(self.answers.get(router, {}).get("name") or self.expected.get(router) or router, 40)

    def by_name(self) -> dict[str, Reply]:
        """Each answer with its router's id. Routers that share a name go by their ids."""
        names = {router: self.name(router) for router in sorted(self.answers, key=to_int)}
        every = list(names.values())
        return {
            name if every.count(name) == 1 else router: {"router_id": router, **_entry(self.answers[router])}
            for router, name in names.items()
        }

    @property
    def unanswered(self) -> list[str]:
        return sorted(self.expected.keys() - self.answers.keys(), key=to_int)

    @property
    def without_agent(self) -> list[str]:
        return sorted(self.in_areas - self.answers.keys() - self.expected.keys(), key=to_int)


def _entry(reply: Reply) -> Reply:
    return {"error": printable(reply["error"], 600)} if "error" in reply else dict(reply["answer"])


def ask_here(args: Namespace, request: Reply, router: str | None = None) -> list[Reply]:
    """The answers of this process's agents, or of the one that the config calls `router`."""
    state_dir = config_from(args).file.state_dir
    reply = ask_agent(state_dir, f"call {json.dumps(request)}", router, raises_errors=False)
    if reply is None:
        raise TrimtabError(f"no agent is running with the state directory {state_dir}; use a router that has one")
    if "error" in reply and "router_id" not in reply:
        raise TrimtabError(reply["error"])
    return list(by_router(reply).values())


def sweep(args: Namespace, request: Reply, only: Mapping[str, Reply] | None = None) -> Sweep:
    """With `only`, just those routers are asked, each with its own additions to the request."""
    config, found = config_from(args), Sweep()
    own = ask_here(args, {"command": "nothing", "areas": []})
    for reply in own:
        found.learn(reply["directory"], config.file.peers.port)
    local = {reply["router_id"]: name for name, reply in zip(config.sites, own, strict=False)}

    def ask_local(router: str) -> Reply:
        return ask_here(args, {**request, **(only or {}).get(router, {})}, local[router] or None)[0]

    wanted = [router for router in local if router and (only is None or router in only)]
    with ThreadPoolExecutor() as pool:
        replies = pool.map(ask_local, wanted)
        if config.file.peers.key_file:
            _call_others(config, found, request, only, set(local), own[0]["directory"])
        found.answers.update(zip(wanted, replies, strict=True))
    if None in local:
        raise TrimtabError("the agent here has not been able to read its router yet; see 'trimtab status'")
    return found


def _call_others(
    config: Config, found: Sweep, request: Reply, only: Mapping[str, Reply] | None, local: set[str], directory: Reply
) -> None:
    assert config.file.peers.key_file
    rate = pace_for(directory["slowest_bps"])

    def tries(router: str) -> int:
        is_expected = router in found.expected or only is not None
        return 0 if router in found.answers else _TRIES_OF_AGENT if is_expected else _TRIES_OF_OTHER

    caller, progress = Caller(read_keys(config.file.peers.key_file), rate, tries), Progress()
    called: set[tuple[str, Address]] = set()

    def call_new() -> None:
        for router, address in found.addresses.items():
            if router not in local and (router, address) not in called and (only is None or router in only):
                called.add((router, address))
                more = {"areas": sorted(found.areas)} if only is None else only[router]
                caller.call(router, address, {**request, **more})

    with _socket(config, directory["source"]) as port:
        call_new()
        while caller.is_waiting(now := time.monotonic()):
            for datagram, address in caller.outgoing(now):
                with suppress(OSError):  # there is no route
                    port.sendto(datagram, address)
            select.select([port], [], [], _TICK)
            with suppress(OSError):
                while True:
                    if whole := caller.take(port.recv(SIZE_LIMIT), time.monotonic()):
                        router, found.answers[whole[0]] = whole
                        if "directory" in found.answers[router]:
                            found.learn(found.answers[router].pop("directory"), config.file.peers.port)
                            call_new()
            if len(found.answers) > 1 and len(called) > len(found.answers) + _TRIES_OF_AGENT:
                progress(f"{len(found.answers)} routers have answered")


@contextmanager
def _socket(config: Config, loopback: str | None) -> Iterator[socket.socket]:
    """It sends from the address that the reports come from, which every router's reverse-path filter accepts."""
    peers = config.file.peers
    is_remote = bool(config.file.remote)
    source = peers.address if peers.address != "0.0.0.0" or is_remote else loopback or "0.0.0.0"
    try:
        port = control_socket((source, 0), None if is_remote else config.file.router.vrf)
    except OSError as error:
        raise TrimtabError(f"cannot send from {source}: {error.strerror}; run this where the agent runs") from None
    with port:
        yield port
