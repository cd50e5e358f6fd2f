"""Compares a replayed decision with the recorded one. Both are in the form of `decision_as_json`."""

from trimtab.control.snapshots import Json

# Where the text is, in the values that are stored as lists.
_NOTE_TEXT = 1
_ORDERS_TEXT = 1
_ADVICE_TEXT = 3


def is_as_recorded(found: Json, recorded: Json) -> bool:
    """Texts are left out, since their wording changes between releases. So are keys that the recording lacks."""
    found, recorded = _without_texts(found), _without_texts(recorded)
    first = next(iter(recorded["proposals"]), None)
    found["proposals"] = [_with_keys_of(first, proposal) for proposal in found["proposals"]]
    found["request"] = _with_keys_of(recorded["request"], found["request"])
    return _with_keys_of(recorded, found) == recorded


def _with_keys_of(old: Json | None, new: Json | None) -> Json | None:
    if not old or not new:
        return new
    return {key: new.get(key) for key in old}


def _without_texts(decision: Json) -> Json:
    bare = dict(decision)
    bare["proposals"] = list(map(_without_text, decision["proposals"]))
    bare["notes"] = {address: _without(note, _NOTE_TEXT) for address, note in decision["notes"].items()}
    if decision["request"]:
        bare["request"] = _without_text(decision["request"])
    if decision.get("more_requests"):
        bare["more_requests"] = list(map(_without_text, decision["more_requests"]))
    if decision.get("orders"):
        bare["orders"] = _without(decision["orders"], _ORDERS_TEXT)
    if decision.get("advice"):
        bare["advice"] = [_without(advice, _ADVICE_TEXT) for advice in decision["advice"]]
    return bare


def _without_text(fields: Json) -> Json:
    return {key: value for key, value in fields.items() if key != "text"}


def _without(values: list[object], place: int) -> list[object]:
    return values[:place] + values[place + 1 :]
