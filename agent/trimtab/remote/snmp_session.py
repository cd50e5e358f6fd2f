"""GET and walk over pysnmp, by numeric OID. All routers share one event loop, in a thread of its own."""

import asyncio
import threading
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

from pysnmp.error import PySnmpError
from pysnmp.hlapi.v1arch import asyncio as v2c
from pysnmp.hlapi.v3arch import asyncio as v3
from pysnmp.proto import rfc1905

from trimtab.errors import printable
from trimtab.login import SnmpLogin

Oid = tuple[int, ...]

_PER_REQUEST = 32  # fits one unfragmented datagram
_FEWER_PER_REQUEST = 20  # mini_snmpd drops a larger request without a word
# These were chosen.
_ROWS_PER_BULK = 12  # more would make a walk quicker, and its datagrams larger
_MOST_ROWS = 4096  # more than a small router has; it ends the walk of an agent that answers without end
_TRIES = 3  # of each request; they share the timeout, so more would leave each less time
_CLOSE_ENGINE_AFTER = 60  # seconds, in which other routers' requests on a discarded engine can finish
_ABSENT = (rfc1905.NoSuchObject, rfc1905.NoSuchInstance, rfc1905.EndOfMibView)
_AUTH = {
    "md5": v3.USM_AUTH_HMAC96_MD5,
    "sha": v3.USM_AUTH_HMAC96_SHA,
    "sha256": v3.USM_AUTH_HMAC192_SHA256,
    "sha512": v3.USM_AUTH_HMAC384_SHA512,
}
_PRIVACY = {"des": v3.USM_PRIV_CBC56_DES, "aes": v3.USM_PRIV_CFB128_AES, "aes256": v3.USM_PRIV_CFB256_AES_BLUMENTHAL}


_loop_lock = threading.Lock()


def event_loop() -> asyncio.AbstractEventLoop:
    """The event loop that all SNMP requests run in. The first call starts it."""
    # `cache` alone would let two threads make a loop each, and the dispatcher answers in only one.
    with _loop_lock:
        return _started_loop()


@cache
def _started_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda *_: None)  # a garbled datagram; the request then times out
    threading.Thread(target=loop.run_forever, name="snmp", daemon=True).start()
    return loop


@cache
def _dispatcher() -> Any:
    """The one dispatcher for all requests of version 2c."""
    return v2c.SnmpDispatcher()


_engines: dict[SnmpLogin, tuple[Any, Any]] = {}  # version 3's engine and user, for each login


def _new_engine(login: SnmpLogin) -> tuple[Any, Any]:
    """A version 3 engine and its user. An engine knows a user by name alone, so each login needs its own."""
    assert login.auth_password
    privacy = login.privacy_password
    user = v3.UsmUserData(
        login.user,
        login.auth_password.value.encode(),
        privacy and privacy.value.encode(),
        _AUTH[login.auth],
        _PRIVACY[login.privacy] if privacy else v3.USM_PRIV_NONE,
    )
    return v3.SnmpEngine(), user


@lru_cache(maxsize=1024)
def _resolved(oid: Oid) -> Any:
    """pysnmp's object for an OID. It is cached, since pysnmp looks each new one up in its MIBs, which is slow."""
    return v3.ObjectType(v3.ObjectIdentity(oid))


class Session:
    """Asks one SNMP agent. `timeout` is the seconds for all tries of a request. One that fails raises OSError."""

    def __init__(self, host: str, login: SnmpLogin, timeout: float) -> None:
        self._host = host
        self._login = login
        self._timeout = timeout / _TRIES  # for one try
        self._target: Any = None
        self._per_request = _PER_REQUEST
        self._answered_to: object = None  # the engine that last heard from the agent

    async def get(self, oids: Sequence[Oid]) -> dict[Oid, Any]:
        """The values by OID, in as many requests as it takes. An object that the agent lacks is left out."""
        found: dict[Oid, Any] = {}
        while oids:
            asked = oids[: self._per_request]
            try:
                found.update(await self._request("get_cmd", (), asked))
            except OSError:
                if len(asked) <= _FEWER_PER_REQUEST:
                    raise
                # An agent that is out of reach fails this smaller request too, and is not held to the lower limit.
                asked = asked[:_FEWER_PER_REQUEST]
                found.update(await self._request("get_cmd", (), asked))
                self._per_request = _FEWER_PER_REQUEST
            oids = oids[len(asked) :]
        return found

    async def walk(self, column: Oid) -> dict[Oid, Any]:
        """The values under `column`, each by the rest of its OID."""
        found: dict[Oid, Any] = {}
        last = column
        while len(found) < _MOST_ROWS:
            rows = await self._request("bulk_cmd", (0, _ROWS_PER_BULK), [last])
            inside = {oid: value for oid, value in rows.items() if oid[: len(column)] == column and oid > last}
            found.update((oid[len(column) :], value) for oid, value in inside.items())
            if not inside or len(inside) < len(rows):
                break
            last = max(inside)
        return found

    async def _request(self, command: str, counts: tuple[int, ...], oids: Sequence[Oid]) -> dict[Oid, Any]:
        """Runs the pysnmp function `command`. `counts` is a bulk request's non-repeaters and max-repetitions."""
        try:
            # In case pysnmp never returns. Version 3 may need all its tries twice, since it first discovers the engine.
            async with asyncio.timeout(self._timeout * (2 * _TRIES + 1)):
                failure, status, _, bindings = await self._send(command, counts, oids)
        except (PySnmpError, TimeoutError) as error:
            failure = str(error) or "no answer"
            status = 0
            bindings = ()
        if failure or status:
            self._forget_agent()
            raise OSError(f"SNMP to {self._host}: {printable(failure or status.prettyPrint())}")
        self._answered_to = _engines.get(self._login)
        return {tuple(oid): value for oid, value in bindings if not isinstance(value, _ABSENT)}

    def _forget_agent(self) -> None:
        """Drops what is known of the agent, which may come back at another address or with another engine id.

        pysnmp would keep the old id for five minutes, and the only way to clear it is to make a new engine.
        """
        self._target = None
        if self._answered_to and self._answered_to is _engines.get(self._login):
            engine, _ = _engines.pop(self._login)
            event_loop().call_later(_CLOSE_ENGINE_AFTER, engine.close_dispatcher)
        self._answered_to = None

    async def _send(self, command: str, counts: tuple[int, ...], oids: Sequence[Oid]) -> Any:
        login = self._login
        library = v2c if login.community else v3
        if self._target is None:
            kind = library.Udp6TransportTarget if ":" in self._host else library.UdpTransportTarget
            self._target = await kind.create((self._host, login.port), timeout=self._timeout, retries=_TRIES - 1)
        if login.community:
            community = v2c.CommunityData(login.community.value)
            asked = [(oid, None) for oid in oids]
            return await getattr(v2c, command)(_dispatcher(), community, self._target, *counts, *asked)
        if login not in _engines:
            _engines[login] = _new_engine(login)
        engine, user = _engines[login]
        arguments = (engine, user, self._target, v3.ContextData(), *counts, *map(_resolved, oids))
        return await getattr(v3, command)(*arguments, lookupMib=False)
