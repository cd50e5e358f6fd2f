import re
from pathlib import Path

CAPTURES = Path(__file__).parents[1] / "data/captures"
BIRD = CAPTURES.with_name("bird")  # one border router's answers, under BIRD 1.6 and 2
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


def bird_routes(text):
    """The OSPF routes in `show route`, of BIRD 1.6 or 2: the cost and the gateways, by prefix."""
    routes = {}
    for prefix, body in re.findall(r"^([\d.]+/\d+) (.*(?:\n\s.*)*)", text, re.MULTILINE):
        if cost := re.search(r"\(150/(\d+)", body):
            routes[prefix] = (int(cost[1]), set(re.findall(r"via ([\d.]+)", body)))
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
