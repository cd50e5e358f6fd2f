"""Sends the log where its reader can tell each line's level."""

import logging
import os
import syslog

_PRIORITIES = {logging.DEBUG: syslog.LOG_DEBUG, logging.INFO: syslog.LOG_INFO, logging.WARNING: syslog.LOG_WARNING}
_FORMAT = "%(levelname)s %(message)s"


def start_logging(*, to_syslog: bool) -> None:
    """Logs to syslog if asked to, and else to standard error."""
    handler: logging.Handler = logging.StreamHandler()
    if to_syslog:
        syslog.openlog("trimtab", syslog.LOG_PID, syslog.LOG_DAEMON)
        handler = _Syslog()
    elif _is_journal():
        handler.setFormatter(_JournalFormatter(_FORMAT))
    else:
        handler.setFormatter(logging.Formatter(f"%(asctime)s {_FORMAT}", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(handlers=[handler], format=_FORMAT)


def _is_journal() -> bool:
    """Whether standard error goes to systemd's journal. JOURNAL_STREAM alone is no proof, since it is inherited."""
    if "JOURNAL_STREAM" not in os.environ:
        return False
    info = os.fstat(2)
    return os.environ["JOURNAL_STREAM"] == f"{info.st_dev}:{info.st_ino}"


def _priority(record: logging.LogRecord) -> int:
    return _PRIORITIES.get(record.levelno, syslog.LOG_ERR)


class _Syslog(logging.Handler):
    """Sends each line of a record as its own message, without the characters that syslog() refuses."""

    def emit(self, record: logging.LogRecord) -> None:
        for line in self.format(record).splitlines():
            syslog.syslog(_priority(record), line.replace("\0", " ").encode(errors="replace").decode())


class _JournalFormatter(logging.Formatter):
    """systemd adds the time, and takes the level from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(f"<{_priority(record)}>{line}" for line in super().format(record).splitlines())
