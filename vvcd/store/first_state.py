"""Reads version 1 of the saved state, which had no number.

Most fields have kept their names. What was learnt of the readings and the network is dropped, but
for the meters that had frozen.
"""

import struct
from base64 import b64decode
from typing import Any

Document = dict[str, Any]


def upgraded(document: Document) -> Document:
    old = document.get("controller", {})
    controller = old | {
        "site": _site(old.get("authority", {})),
        "devices": {name: _device(each) for name, each in old.get("devices", {}).items()},
        "frozen": _frozen(old["points"]) if old.get("points") else {},
    }
    return document | {"controller": controller}


def _site(authority: Document) -> Document:
    site: Document = {"heartbeat": {"accepted_s": authority.get("heartbeat_s")}}
    if hand_back := authority.get("hand_back"):
        since_s = hand_back["since_s"]
        site |= {
            "fallback": hand_back | {"since_s": None},
            "hand_backs": {"attempts": authority.get("relapses", 0) + 1, "last_s": since_s},
            "probes": {"attempts": 1, "last_s": hand_back.get("probed_s") or since_s},
        }
    return site


def _device(old: Document) -> Document:
    sent = {key: each for key, each in old.get("sent", {}).items() if key in ("manual", "setpoint")}
    outputs = {key: _output(each) for key, each in sent.items()}
    # A setpoint that is the nominal one, or `manual` that is false, is found back at once.
    is_taken = "setpoint" in sent or sent.get("manual", {}).get("value")
    mode = "taken" if is_taken else "returning" if sent else "automatic"
    tags = {key: {"is_set": True} for key in ("blocked", "remote") if old.get("is_withheld")}
    return old | {"outputs": outputs, "mode": mode, "tags": tags}


def _output(sent: Document) -> Document:
    return {
        "wanted": sent["value"],
        "is_confirmed": sent["is_accepted"],
        "sent_s": sent["at_s"],
        "result": "accepted" if sent["is_accepted"] else "unknown",
    }


def _frozen(points: Document) -> dict[int, float]:
    def column(name: str, code: str) -> list[Any]:
        packed = b64decode(points[name].split(":")[2])
        return [value for (value,) in struct.iter_unpack(code, packed)]

    rows = zip(column("keys", "=q"), column("values", "=d"), column("is_frozen", "?"), strict=True)
    return {key: value for key, value, is_frozen in rows if is_frozen}
