"""Shows a lab router's page on this machine's loopback, which nothing inside the lab can reach."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import TrimtabError
from trimtab.lab.network import Lab
from trimtab.observe.http import HttpServer


@contextmanager
def viewer(lab: Lab) -> Iterator[str]:
    """Serves the page while the block runs, and yields its address. It opens on the first router's agent."""
    first = next(iter(lab.agents), "")

    def ask(router: str, command: str) -> Reply:
        agent = lab.agents.get(router or first)
        reply = ask_agent(agent.folder / "state", command) if agent else None
        if not reply:
            raise TrimtabError("that router's agent is not running")
        return reply

    def chart(router: str, link: str) -> Reply:
        return {**ask(router, f"map {link}"), "routers": list(lab.agents)}

    with HttpServer(("127.0.0.1", 0), lambda: ask(first, "status"), chart) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()
