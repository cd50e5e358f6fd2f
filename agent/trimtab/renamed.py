"""Keeps released modules and names working after a rename. Each use of an old one gives a DeprecationWarning."""

import functools
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Each released name and the present one, under `trimtab.`. A name alone stays in its module or class.
RENAMED = {
    # Modules
    "control.lessons": "control.learned_store",
    "control.station": "control.router_state",
    "control.steering": "control.split_control",
    "daemon.home": "daemon.state_dir",
    "measure.local_senses": "measure.local_sensors",
    "measure.senses": "measure.sensors",
    "observe.atlas": "observe.area_map",
    "peers.board": "peers.in_process",
    "sim.post": "sim.peer_network",
    "sim.senses": "sim.sensors",
    "strategies.balance.leveller": "strategies.balance.split_optimizer",
    "strategies.crowding": "strategies.displaced_load",
    "strategies.predictive.picture": "strategies.predictive.observation",
    "strategies.predictive.supposing": "strategies.predictive.what_if",
    "strategies.predictive.unrest": "strategies.predictive.traffic_drift",
    "strategies.predictive.watch": "strategies.predictive.detector",
    # Classes, functions and constants
    "control.journal:State": "JournalState",
    "control.lessons:Lessons": "LearnedStore",
    "control.scope:Port": "ScopedInterface",
    "control.scope:survey": "scoped_interfaces",
    "control.station:Station": "RouterState",
    "control.steering:Steering": "SplitControl",
    "daemon.home:LESSONS": "LEARNED",
    "measure.local_senses:LocalSenses": "LocalSensors",
    "measure.senses:NoSenses": "NoSensors",
    "measure.senses:Sensed": "SensorReadings",
    "measure.senses:Senses": "Sensors",
    "observe.atlas:Atlas": "AreaMap",
    "ospf.lsa:checked": "valid_address",
    "overlay.base:Steering": "SplitsByLane",
    "overlay.lease:rehearse": "check_nftables",
    "peers.board:Board": "SharedReports",
    "peers.board:BoardPeers": "InProcessPeers",
    "remote.login:located": "with_files_read",
    "sim.post:Post": "PeerNetwork",
    "sim.senses:SimSenses": "SimSensors",
    "strategies.balance.leveller:Leveller": "SplitOptimizer",
    "strategies.crowding:Crowding": "DisplacedLoad",
    "strategies.predictive.estimate:estimate": "estimate_demands",
    "strategies.predictive.forecast:Model": "TrafficModel",
    "strategies.predictive.forecast:State": "RoutingState",
    "strategies.predictive.picture:Picture": "Observation",
    "strategies.predictive.picture:layout_key": "strategies.predictive.layout:layout_key",
    "strategies.predictive.picture:take_picture": "observation_of",
    "strategies.predictive.release:way_home": "release_step",
    "strategies.predictive.unrest:Unrest": "TrafficDrift",
    "strategies.predictive.watch:Watch": "CongestionDetector",
    # Methods and attributes, under their class's present name
    "control.guard:Guard.stumbled": "write_failed",
    "control.loop:Agent.lessons": "learned",
    "control.loop:Agent.station": "router_state",
    "control.loop:Agent.steering": "split_control",
    "control.router_state:RouterState.ports": "interfaces",
    "control.router_state:RouterState.sensed": "readings",
    "daemon.schedule:Poller.mind_the_clock": "follow_clock_steps",
    "peers.in_process:SharedReports.post": "publish",
    "peers.in_process:SharedReports.standing": "unexpired",
    "sim.fluid:Fluid.home": "host_areas",
    "strategies.predictive.forecast:RoutingState.doubt": "forecast_error",
    "strategies.predictive.forecast:RoutingState.travel": "total_path_cost",
    "strategies.predictive.forecast:TrafficModel.picture": "observation",
    "strategies.predictive.release:ReleaseTimer.review": "due_release",
    "strategies.predictive.traffic_drift:TrafficDrift.watch": "update",
}
# Released keywords and the present ones. What is reached by an old name takes the old keywords.
KEYWORDS = {
    "board": "shared",
    "picture": "observation",
    "post": "peer_network",
    "station": "router_state",
    "unrest": "drift",
}

_PACKAGE = "trimtab."
_MODULES = {key.partition(":")[0] for key in RENAMED}


def install() -> None:
    """Puts the table into effect for every later import."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    """An import hook that makes the renamed modules, and adds the old names to the others as they are loaded."""

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        name = fullname.removeprefix(_PACKAGE)
        if name == fullname or name not in _MODULES:
            return None
        spec = ModuleSpec(fullname, None) if name in RENAMED else PathFinder.find_spec(fullname, path)
        if spec:
            spec.loader = _Loader(name, spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    """`real` loads the module's source, and is None for a module that has been renamed."""

    def __init__(self, name: str, real: Any) -> None:
        self._name, self._real = name, real

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._real:
            assert module.__spec__
            module.__loader__ = module.__spec__.loader = self._real  # tracebacks get the source from it
            self._real.exec_module(module)
            _add_old_members(module, self._name)
        else:
            _warn(_PACKAGE + self._name, _PACKAGE + RENAMED[self._name])
        vars(module)["__getattr__"] = functools.partial(_old_name, self._name)


def _old_name(module: str, name: str) -> Any:
    """What `module.name` has become."""
    present_module = RENAMED.get(module, module)
    present = RENAMED.get(f"{module}:{name}")
    if present:
        moved_to, _, present = present.rpartition(":")
        present_module = moved_to or present_module
        _warn(f"{_PACKAGE}{module}.{name}", f"{_PACKAGE}{present_module}.{present}")
    elif present_module == module or (name.startswith("__") and name != "__all__"):
        raise AttributeError(f"module '{_PACKAGE}{module}' has no attribute '{name}'")
    loaded = import_module(_PACKAGE + present_module)
    if name == "__all__":
        old = [key.partition(":")[2] for key in RENAMED if key.startswith(f"{module}:")]
        return [*old, *(public for public in vars(loaded) if not public.startswith("_"))]
    found = getattr(loaded, present or name)
    return _taking_old_keywords(found) if callable(found) else found


def _add_old_members(module: ModuleType, name: str) -> None:
    for key, present in RENAMED.items():
        home, _, member = key.partition(":")
        if home == name and "." in member:
            owner, old = member.split(".")
            setattr(getattr(module, owner), old, _OldMember(member, present))


class _OldMember:
    """A descriptor that passes a method's or attribute's old name on to its present one."""

    def __init__(self, old: str, present: str) -> None:
        self._old, self._present = old, present

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(self._old, self._present)
        if callable(method := getattr(owner, self._present, None)):
            return _taking_old_keywords(method).__get__(instance, owner)
        return self if instance is None else getattr(instance, self._present)

    def __set__(self, instance: object, value: object) -> None:
        _warn(self._old, self._present)
        setattr(instance, self._present, value)


@functools.cache
def _taking_old_keywords(present: Any) -> Any:
    """The function or class itself, unless it has a renamed keyword; then a wrapper or subclass that takes the old."""
    import inspect

    function = present.__init__ if inspect.isclass(present) else present
    if not inspect.isfunction(function):
        return present
    signature = inspect.signature(function)
    to_present = {old: new for old, new in KEYWORDS.items() if new in signature.parameters}
    if not to_present:
        return present
    wrapper: Any = _with_keywords(function, to_present)
    to_old = {new: old for old, new in to_present.items()}
    parameters = [one.replace(name=to_old.get(name, name)) for name, one in signature.parameters.items()]
    wrapper.__signature__ = signature.replace(parameters=parameters)
    return type(present.__name__, (present,), {"__init__": wrapper}) if isinstance(present, type) else wrapper


def _with_keywords(function: Callable[..., Any], to_present: dict[str, str]) -> Callable[..., Any]:
    @functools.wraps(function)
    def wrapper(*args: Any, **keywords: Any) -> Any:
        return function(*args, **{to_present.get(name, name): value for name, value in keywords.items()})

    return wrapper


def _warn(old: str, present: str) -> None:
    # Python shows the warning only if it is charged to the caller's own line. It skips importlib's frames itself.
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals is globals():
        level, frame = level + 1, frame.f_back
    warnings.warn(f"{old} is now {present}", DeprecationWarning, stacklevel=level)
