"""Shows a lab router's page on this machine's loopback, which nothing inside the lab can reach."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from trimtab.daemon.control_socket import Reply, ask_agent
from trimtab.errors import TrimtabError
from trimtab.lab.management import Management
from trimtab.lab.network import Lab
from trimtab.observe.http import HttpServer


@contextmanager
def viewer(lab: Lab, controller: Management | None = None) -> Iterator[str]:
    """Serves the page while the block runs, and yields its address. It opens on the first router's agent."""
    routers = list(controller.ask("status")["routers"] if controller else lab.agents)
    first = next(iter(routers), "")

    def ask(router: str, command: str) -> Reply:
        agent = lab.agents.get(router or first)
        reply = (
            controller.ask(command, router or first)
            if controller
            else agent and ask_agent(agent.folder / "state", command)
        )
        if not reply:
            raise TrimtabError("that router's agent is not running")
        return reply

    def chart(router: str, link: str) -> Reply:
        return {**ask(router, f"map {link}"), "routers": routers}

    with HttpServer(("127.0.0.1", 0), lambda: ask(first, "status"), chart) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()
