"""How to reach one router: the `ssh` and `snmp` keys of the config's [remote.NAME] table."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

from trimtab import settings
from trimtab.secret import Secret, secret_setting
from trimtab.settings import setting

T = TypeVar("T")

_SHORTEST_PASSWORD = 8  # characters, for SNMP version 3 (RFC 3414)


@dataclass(frozen=True)
class SshLogin:
    """How to log in to a router by SSH, and how to get from there to ospfd's commands."""

    port: int = setting(22, settings.whole(1, 65535))
    user: str = setting("root", settings.text)
    key_file: Path | None = setting(None, settings.path)
    key_passphrase: Secret | None = secret_setting()
    password: Secret | None = secret_setting()
    known_hosts: Path = setting(Path("~/.ssh/known_hosts"), settings.path)
    legacy_sha1: bool = setting(False, settings.flag)
    lands_in: str = setting("shell", settings.one_of("shell", "vtysh", "vty"))
    vty_command: str | None = setting(None, settings.text)  # typed in the shell to reach ospfd's vty
    vty_password: Secret | None = secret_setting()
    enable_password: Secret | None = secret_setting()

    def __post_init__(self) -> None:
        if not self.key_file and not self.password:
            raise ValueError("key_file or password is needed")
        if self.vty_command and self.lands_in != "shell":
            raise ValueError('vty_command needs a shell to be typed in; set lands_in = "shell"')


@dataclass(frozen=True)
class SnmpLogin:
    """How to ask a router by SNMP: version 2c with a community, version 3 with a user, and not at all with neither."""

    port: int = setting(161, settings.whole(1, 65535))
    community: Secret | None = secret_setting()
    user: str | None = setting(None, settings.matching(r"[!-~]{1,32}", "a name of up to 32 characters"))
    auth: str = setting("sha", settings.one_of("md5", "sha", "sha256", "sha512"))
    auth_password: Secret | None = secret_setting()
    privacy: str = setting("aes", settings.one_of("des", "aes", "aes256"))
    privacy_password: Secret | None = secret_setting()

    def __post_init__(self) -> None:
        if self.community and self.user:
            raise ValueError("community is for version 2c and user for version 3; give one")
        if bool(self.user) != bool(self.auth_password) or (self.privacy_password and not self.user):
            raise ValueError("user and auth_password are both needed for version 3")
        passwords = [secret.value for secret in (self.auth_password, self.privacy_password) if secret]
        if any(0 < len(password) < _SHORTEST_PASSWORD for password in passwords):
            raise ValueError("auth_password and privacy_password must have at least 8 characters")

    @property
    def is_set(self) -> bool:
        return bool(self.community or self.user)


def with_files_read(login: T, folder: Path) -> T:
    """A copy of a login, with its secrets read and its relative paths taken from the config's `folder`."""
    found: dict[str, Any] = {}
    for field in fields(login):  # type: ignore[arg-type]
        value = getattr(login, field.name)
        if isinstance(value, Secret):
            found[field.name] = value.read(folder)
        elif isinstance(value, Path):
            found[field.name] = folder / value.expanduser()
    return replace(login, **found)  # type: ignore[type-var]
