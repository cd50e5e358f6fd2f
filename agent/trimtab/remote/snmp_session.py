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
from trimtab.remote.login import SnmpLogin

Oid = tuple[int, ...]

_PER_REQUEST = 32  # fits one unfragmented datagram
_FEWER_PER_REQUEST = 20  # mini_snmpd drops a larger request without a word
_MOST_ROWS = 4096
_TRIES = 3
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
    return v2c.SnmpDispatcher()


_engines: dict[SnmpLogin, tuple[Any, Any]] = {}


def _new_engine(login: SnmpLogin) -> tuple[Any, Any]:
    """An engine knows a user by name alone, so each set of passwords needs its own."""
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
    """pysnmp looks each of these up in its MIBs once, which is slow."""
    return v3.ObjectType(v3.ObjectIdentity(oid))


class Session:
    """Raises OSError."""

    def __init__(self, host: str, login: SnmpLogin, timeout: float) -> None:
        self._host, self._login, self._timeout = host, login, timeout / _TRIES
        self._target: Any = None
        self._per_request = _PER_REQUEST
        self._answered_to: object = None  # the engine that last heard from the agent

    async def get(self, oids: Sequence[Oid]) -> dict[Oid, Any]:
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
        """By the rest of the OID."""
        found: dict[Oid, Any] = {}
        last = column
        while len(found) < _MOST_ROWS:
            rows = await self._request("bulk_cmd", (0, 12), [last])
            inside = {oid: value for oid, value in rows.items() if oid[: len(column)] == column and oid > last}
            found.update((oid[len(column) :], value) for oid, value in inside.items())
            if not inside or len(inside) < len(rows):
                break
            last = max(inside)
        return found

    async def _request(self, command: str, counts: tuple[int, ...], oids: Sequence[Oid]) -> dict[Oid, Any]:
        try:
            async with asyncio.timeout(self._timeout * (2 * _TRIES + 1)):
                failure, status, _, bindings = await self._send(command, counts, oids)
        except (PySnmpError, TimeoutError) as error:
            failure, status, bindings = str(error) or "no answer", 0, ()
        if failure or status:
            self._forget_agent()
            raise OSError(f"SNMP to {self._host}: {printable(failure or status.prettyPrint())}")
        self._answered_to = _engines.get(self._login)
        return {tuple(oid): value for oid, value in bindings if not isinstance(value, _ABSENT)}

    def _forget_agent(self) -> None:
        """It may come back at another address or, if it keeps no state, with another engine id.

        pysnmp would hold on to the old id for five minutes, and only a new engine knows nothing.
        """
        self._target = None
        if self._answered_to and self._answered_to is _engines.get(self._login):
            event_loop().call_later(60, _engines.pop(self._login)[0].close_dispatcher)
        self._answered_to = None

    async def _send(self, command: str, counts: tuple[int, ...], oids: Sequence[Oid]) -> Any:
        login = self._login
        library = v2c if login.community else v3
        if self._target is None:
            kind = library.Udp6TransportTarget if ":" in self._host else library.UdpTransportTarget
            self._target = await kind.create((self._host, login.port), timeout=self._timeout, retries=_TRIES - 1)
        if login.community:
            community, asked = v2c.CommunityData(login.community.value), [(oid, None) for oid in oids]
            return await getattr(v2c, command)(_dispatcher(), community, self._target, *counts, *asked)
        if login not in _engines:
            _engines[login] = _new_engine(login)
        arguments = (*_engines[login], self._target, v3.ContextData(), *counts, *map(_resolved, oids))
        return await getattr(v3, command)(*arguments, lookupMib=False)
