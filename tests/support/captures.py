import re
from pathlib import Path

CAPTURES = Path(__file__).parents[1] / "data/captures"
FOLDERS = sorted(CAPTURES.glob("*/r*"))


def folder_id(folder):
    return f"{folder.parent.name}-{folder.name}"


def daemon_routes(text):
    """`show ip ospf route` in the shape of `trimtab routes --json`."""
    routes, hops = {}, None
    for line in text.splitlines():
        if found := re.match(r"N +(?:IA|E1|E2)? *(\S+) +\[(\d+)", line):
            hops = []
            routes[found[1]] = {"cost": int(found[2]), "next_hops": hops}
        elif line[:1] in "RD=":
            hops = None
        elif hops is not None and (via := re.search(r"via ([\d.]+)", line)) and via[1] not in hops:
            hops.append(via[1])
            hops.sort(key=lambda address: [int(part) for part in address.split(".")])
    assert routes
    return routes


class CapturedDaemon:
    """A transport that answers from a folder of captures."""

    def __init__(self, folder):
        self.folder, self.asked, self.edit = folder, [], lambda command, reply: reply

    def show(self, command):
        self.asked.append(command)
        name = command.replace(" json", ".json").replace(" ", "_")
        return self.edit(command, (self.folder / (name if "." in name else f"{name}.txt")).read_text())

    def configure(self, commands):
        self.asked += commands

    def life(self):
        return "1"
