"""Carries out the calls that an operator makes of the fleet, whether they come by the control socket or by UDP."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from trimtab.config import Config
from trimtab.daemon.control_socket import Reply
from trimtab.daemon.directory import directory_of
from trimtab.daemon.managed import Managed
from trimtab.daemon.peering import Peering
from trimtab.errors import TrimtabError, printable
from trimtab.peers.calls import Answerer
from trimtab.peers.codec import decode_stop
from trimtab.store import MISREAD

_ATTENTIVE_SECONDS = 10.0  # after a call's last datagram, the port is read at once and not each second


class Desk:
    """`config` and `routers` give the process's present ones."""

    def __init__(
        self, peering: Peering, config: Callable[[], Config], routers: Callable[[], Mapping[str, Managed]]
    ) -> None:
        self._peering, self._config, self._routers = peering, config, routers
        self._answerer = Answerer(lambda router: bool(self._managed(router)), self._begin)
        self._called_at = -_ATTENTIVE_SECONDS

    @property
    def is_attentive(self) -> bool:
        return time.monotonic() - self._called_at < _ATTENTIVE_SECONDS

    def serve(self) -> None:
        """Answers the datagrams that have come. It works while the polls fail or hang."""
        port, now = self._peering.port, time.monotonic()
        self._answerer.expire(now)
        if not port:
            return
        for datagram, source, reached in port.calls():
            for answer in self._answerer.take(self._peering.keys, datagram, source[0], now):
                self._called_at = now
                with suppress(OSError):
                    port.send(answer, source, reached)

    def _managed(self, router: str) -> Managed | None:
        return next((one for one in self._routers().values() if one.status()["router_id"] == router), None)

    def _begin(self, router: str, request: Reply, finish: Callable[[Reply], None]) -> None:
        if managed := self._managed(router):
            threading.Thread(target=lambda: finish(self.answer(managed, request)), name="call", daemon=True).start()

    def answer(self, managed: Managed, request: Reply) -> Reply:
        """With the routers that the caller may not know of yet, if it says which areas it knows."""
        about: Reply = {"name": managed.name, "router_id": managed.status()["router_id"]}
        try:
            if "areas" in request:
                about["directory"] = managed.locked(lambda agent: directory_of(agent, request["areas"]))
            return {**about, "answer": self._carry_out(managed, request)}
        except TrimtabError as error:
            return {**about, "error": str(error)}
        except MISREAD as error:
            return {**about, "error": f"the request cannot be read: {printable(repr(error), 80)}"}

    def _carry_out(self, managed: Managed, request: Reply) -> Reply:
        config = self._config()
        match request["command"]:
            case "status" | "retry" as command:
                return managed.command(command)
            case "history":
                from trimtab.daemon.evidence import events_of

                events = events_of(managed.site, managed.command("history"), request.get("interface"))
                return {"events": [event._asdict() for event in events[-int(request["limit"]) :]]}
            case "report":
                from trimtab.daemon.evidence import evidence_of
                from trimtab.observe.summary import Period, summarize

                evidence = evidence_of(managed.site, config.file.state_dir)
                return summarize(evidence, Period.ending(time.time(), float(request["seconds"])), managed.name)
            case "check":
                from trimtab.daemon.check import check_one

                return {"findings": [finding._asdict() for finding in check_one(config, managed.site)]}
            case "issue":
                return {"stops": managed.locked(lambda agent: agent.issue_stop(int(request["level"]), managed.name))}
            case "obey":
                stops = list(map(decode_stop, request["stops"]))
                return managed.locked(lambda agent: agent.obey(stops))
            case "forget":
                return managed.locked(lambda agent: agent.forget_router(str(request["router"])))
            case "drain":
                order = request["addresses"], str(request["order"]), request["seconds"] and float(request["seconds"])
                return managed.locked(lambda agent: agent.drain(*order, is_trial=bool(request.get("is_trial"))))
            case "undrain":
                return managed.locked(lambda agent: agent.undrain(request["addresses"], str(request["order"])))
            case "nothing":
                return {}
        raise TrimtabError("its agent does not know this command")
