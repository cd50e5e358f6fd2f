"""Runs one step of an agent so that a bug in it cannot end the polling."""

import logging
from collections.abc import Callable

from trimtab.control.agent import Agent

log = logging.getLogger(__name__)


def run_step(agent: Agent, step: Callable[[], None]) -> None:
    """Any exception becomes the agent's problem. Only the first is logged with its traceback."""
    try:
        step()
    except Exception as error:
        if not agent.history.errors["internal"]:
            log.exception("the poll failed")
        agent.problem = f"the poll failed: {error!r}"
        agent.history.error("internal", agent.problem)
