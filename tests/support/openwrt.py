"""What OpenWrt's Python packages hold, by the package lists of its 24.10 feed."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
ROLE = ROOT / "deploy/ansible/roles/trimtab"
WANTED = (ROLE / "files/openwrt-packages").read_text().split()

# python3-light is the standard library less all of these.
MODULES = {
    "asyncio": "asyncio",
    "cgi": "cgi cgitb",
    "codecs": "unicodedata _codecs_cn _codecs_hk _codecs_iso2022 _codecs_jp _codecs_kr _codecs_tw",
    "ctypes": "ctypes _ctypes",
    "dbm": "dbm _dbm _gdbm",
    "decimal": "decimal _decimal",
    "distutils": "distutils",
    "email": "email",
    "lib2to3": "lib2to3",
    "logging": "logging",
    "lzma": "lzma _lzma",
    "multiprocessing": "multiprocessing _multiprocessing",
    "ncurses": "curses _curses _curses_panel",
    "openssl": "_hashlib _ssl",
    "pydoc": "doctest pydoc pydoc_data",
    "readline": "readline",
    "sqlite3": "sqlite3 _sqlite3",
    "unittest": "unittest",
    "urllib": "urllib",
    "uuid": "uuid _uuid",
    "venv": "venv ensurepip",
    "xml": "xml xmlrpc _elementtree pyexpat",
    "in no package": "idlelib tkinter turtledemo webbrowser test",
}
PULLED_IN = {"networkx": ["uuid", "xml"], "urllib": ["email"]}  # later feeds have email inside python3-urllib


def blocked_modules(packages=WANTED):
    have = {name.removeprefix("python3-") for name in packages}
    have.update(more for name in list(have) for more in PULLED_IN.get(name, ()))
    return [module for package, modules in MODULES.items() if package not in have for module in modules.split()]
