"""Which column of an export holds what, from its header."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from vvcd.config.spreadsheet import from_inert, key_of
from vvcd.control.site.points import WRITTEN, Point

_DATES = {"date", "day", "datum", "fecha", "data", "jour"}
_TIMES = {"time", "timeofday", "hour", "zeit", "uhrzeit", "heure", "hora", "ora", "tijd"}
_STAMP = re.compile(r"timestamp|datetime|dateandtime|zeitstempel|horodat|^ts$|time$|^time|^date")
_TAGS = re.compile(r"(pi)?(tag|point|node|item|signal|variable|channel)(name|id|path)?|name|id")
_VALUES = re.compile(r"(raw|tag)?(value|val|wert|valeur|valor|reading)")
_QUALITY = re.compile(r"(?:^|[\W_])(quality|status|status.?code|qualität|qual|q)\W*$", re.I)
_FLAWS = {"questionable", "bad", "isbad", "invalid"}  # true where the value is not good
_QUALITIES = re.compile(r"(opc|data)?(quality|qualität|status)(code|flag)?|isgood|good|q")
_NOTE = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")  # such as a unit
_NAMESPACE = re.compile(r"nsu?=")


class Tags:
    """A tag is a point's node id, or its identifier alone where that is no other's too."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.node_ids = list(dict.fromkeys(p.node_id for p in points if p.quantity not in WRITTEN))
        bearers: dict[str, set[str]] = defaultdict(set)
        for node_id in self.node_ids:
            typed = node_id.partition(";")[2] if _NAMESPACE.match(node_id) else node_id
            for name in (node_id, typed, typed.partition("=")[2]):
                bearers[name].add(node_id)
                bearers[_loosely(name)].add(node_id)
        self._named = {name: own.pop() for name, own in bearers.items() if name and len(own) == 1}
        self.find = lru_cache(2**16)(self._find)

    def _find(self, cell: str) -> str | None:
        name = from_inert(cell.strip())
        without_server = re.sub(r"^\\\\[^\\]+\\", "", name)
        for each in (name, without_server, _NOTE.sub("", without_server)):
            if found := self._named.get(each) or self._named.get(_loosely(each)):
                return found
        return None


def _loosely(name: str) -> str:
    return "\0" + unicodedata.normalize("NFKC", name).casefold()  # like no name as it is typed


@dataclass(frozen=True)
class Column:
    """Of values."""

    index: int
    node_id: str | None  # None where each row names its tag
    times: tuple[int, ...]  # the date's and the time's, or one for both
    is_utc: bool
    quality: int | None = None
    is_flaw: bool = False  # that column says when the value is bad


@dataclass(frozen=True)
class Layout:
    width: int
    columns: list[Column]
    tag: int | None = None  # in the long layout


def layout_of(cells: list[str], tags: Tags) -> Layout | None:
    """None if this is no header."""
    headings = [cell.strip() for cell in rejoined(cells)]
    node_ids = [tags.find(each) for each in headings]
    keys = ["" if n else key_of(_NOTE.sub("", h)) for h, n in zip(headings, node_ids, strict=True)]
    is_long = not any(node_ids) and any(_VALUES.fullmatch(key) for key in keys)
    return _long(headings, keys) if is_long else _wide(headings, keys, node_ids, tags)


def rejoined(cells: list[str]) -> list[str]:
    """Where semicolons separate the cells, they split a node id that has no quotes."""
    joined: list[str] = []
    for cell in cells:
        is_split = joined and _NAMESPACE.match(joined[-1]) and ";" not in joined[-1]
        if is_split and re.match(r"[sigb]=", cell):
            joined[-1] += f";{cell}"
        else:
            joined.append(cell)
    return joined


def _long(headings: list[str], keys: list[str]) -> Layout | None:
    times = _time_columns(keys)
    value = next(k for k, key in enumerate(keys) if _VALUES.fullmatch(key))
    named = sorted(
        (k for k, key in enumerate(keys) if _TAGS.fullmatch(key)),
        key=lambda k: keys[k] in ("id", "name"),
    )
    if not (times and named):
        return None
    column = Column(value, None, times[0], _is_utc(headings, times[0]))
    flags = [k for k, key in enumerate(keys) if _QUALITIES.fullmatch(key) or key in _FLAWS]
    if flags:
        column = replace(column, quality=flags[0], is_flaw=keys[flags[0]] in _FLAWS)
    return Layout(len(headings), [column], named[0])


def _wide(
    headings: list[str], keys: list[str], node_ids: list[str | None], tags: Tags
) -> Layout | None:
    """Each tag goes by the nearest time to its left."""
    times = _time_columns(keys) or [(0,)] * (not any(node_ids[:1]))
    if (
        not times
        or not any(node_ids)
        or any(re.match(r"\d+[-./:]\d", each) for each in headings[:1])
    ):
        return None
    qualities: dict[str | None, int] = {}
    for k, heading in enumerate(headings):
        if not node_ids[k] and (suffix := _QUALITY.search(heading)):
            own = heading[: suffix.start()].rstrip(" .:_-")
            if own:
                # T1.Q and Breaker.Status may be tags of their own, which the point list lacks.
                is_clear = (
                    suffix[1].lower() not in ("q", "status") or heading[suffix.start()] != "."
                )
                qualities[tags.find(own) if is_clear else None] = k
            elif k:
                qualities[node_ids[k - 1]] = k
    columns = []
    for k, node_id in enumerate(node_ids):
        if node_id:
            own_times = next((each for each in reversed(times) if each[-1] < k), times[0])
            is_utc = _is_utc(headings, own_times)
            columns.append(Column(k, node_id, own_times, is_utc, qualities.get(node_id)))
    return Layout(len(headings), columns)


def _time_columns(keys: list[str]) -> list[tuple[int, ...]]:
    dates, times = ([k for k, key in enumerate(keys) if key in each] for each in (_DATES, _TIMES))
    if len(dates) == len(times) == 1:
        return [(dates[0], times[0])]
    plain = [key.removeprefix("local").removesuffix("utc").rstrip("0123456789") for key in keys]
    sure = [k for k, key in enumerate(plain) if key in (*_DATES, *_TIMES, "timestamp", "datetime")]
    return [(k,) for k in sure or [k for k, key in enumerate(keys) if _STAMP.search(key)][:1]]


def _is_utc(headings: list[str], times: tuple[int, ...]) -> bool:
    return any(re.search(r"(utc|gmt)\W*$", headings[k], re.I) for k in times)
