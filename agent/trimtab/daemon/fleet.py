"""Doing one thing to several routers at once, so that a slow or dead one holds up no other."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from trimtab.config import LOCAL
from trimtab.daemon.control_socket import Reply
from trimtab.errors import TrimtabError

T = TypeVar("T")

_MOST_THREADS = 64  # more would serve a large fleet sooner, and take more memory


def ask_each(routers: Mapping[str, T], act: Callable[[T], Reply | None]) -> Reply:
    """The local router's reply; or the remote ones' under "routers", each with its own "error" if it failed."""
    if LOCAL in routers:
        return act(routers[LOCAL]) or {}

    def attempt(router: T) -> Reply:
        try:
            return act(router) or {}
        except TrimtabError as error:
            return {"error": str(error)}

    with ThreadPoolExecutor(max(1, min(len(routers), _MOST_THREADS))) as pool:
        return {"routers": dict(zip(routers, pool.map(attempt, routers.values()), strict=True))}


def by_router(reply: Reply) -> dict[str, Reply]:
    """Each router's part of such a reply, by its name in the config. The local router's name is empty."""
    parts: dict[str, Reply] = reply.get("routers", {LOCAL: reply})
    return parts


def raise_failures(reply: Reply) -> None:
    """Raises one TrimtabError that names every remote router that failed."""
    if failures := [f"{name}: {part['error']}" for name, part in reply.get("routers", {}).items() if "error" in part]:
        raise TrimtabError("; ".join(failures))
