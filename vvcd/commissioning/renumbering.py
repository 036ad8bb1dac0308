"""Works out which number each element of a site has in a new export of its model."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace

from vvcd.config.findings import listed, quoted
from vvcd.config.model_names import ModelNames, table_of
from vvcd.errors import InputError, Problem
from vvcd.network.model import Network

_NUMBERED = re.compile(r"([a-z][a-z0-9_]*\.[0-9]+)(\.[123])?")  # a bus may have its phase


@dataclass(frozen=True)
class Mention:
    """A place in the site's files that names an element."""

    element: str
    file: str
    line: int = 0
    model_name: str = ""

    def problem(self, cause: str, remedy: str) -> Problem:
        return Problem(self.file, cause, f"line {self.line}" if self.line else "", remedy)


@dataclass(frozen=True)
class Renumbering:
    moves: dict[str, str]  # from the old name to the new
    unknown: list[str]  # what nothing identifies, in tables where nothing is known to have moved

    def of(self, written: str) -> str:
        parts = _NUMBERED.fullmatch(written.strip().lower())
        is_moved = parts and parts[1] in self.moves
        return self.moves[parts[1]] + (parts[2] or "") if parts and is_moved else written


def numbered_element(written: str) -> str:
    """Empty unless it has the form of a name that an export can change."""
    parts = _NUMBERED.fullmatch(written.strip().lower())
    return parts[1] if parts else ""


def find_renumbering(
    mentions: list[Mention], network: Network, old: Network | None, declared: Collection[str]
) -> Renumbering:
    """`declared` are the devices that are in no model. Raises InputError rather than guess."""
    names, old_names = ModelNames(network), ModelNames(old) if old else None
    by_element: dict[str, list[Mention]] = defaultdict(list)
    for mention in mentions:
        by_element[mention.element].append(mention)
    problems: list[Problem] = []
    found = {element: element for element in declared}
    for element, own in by_element.items():
        try:
            if element not in found and (new := _identify(own, names, old_names)):
                found[element] = new
        except InputError as error:
            problems += error.problems

    moves = {element: new for element, new in found.items() if new != element}
    first: dict[str, str] = {}
    for element, new in found.items():
        if (other := first.setdefault(new, element)) != element:
            cause = f"{other} and {element} would both become {new}"
            problems.append(by_element[element][0].problem(cause, "correct one of them"))
    _raise(problems)

    tables = {table_of(element) for element in (*network.labels, *(old.labels if old else ()))}
    unknown = [each for each in by_element if each not in found and table_of(each) in tables]
    renumbered = set(map(table_of, moves))
    _raise(
        [
            _unidentified(by_element[element][0], names, is_old_given=old is not None)
            for element in unknown
            if table_of(element) in renumbered
        ]
    )
    return Renumbering(moves, unknown)


def _identify(mentions: list[Mention], names: ModelNames, old: ModelNames | None) -> str | None:
    """The new name of one element; None where that cannot be told, and it may be unchanged."""
    element = mentions[0].element
    named = [mention for mention in mentions if mention.model_name]
    for mention in named:
        earlier = old.bearers(mention.model_name, element) if old else []  # none, if it is new
        if earlier and element not in earlier:
            cause = f"in the old model, {element} is not {quoted(mention.model_name)}"
            raise InputError(mention.problem(cause, "give the export that the site was made for"))
    if not named and old and old.bearers(old.cell(element), element) == [element]:
        named = [replace(mentions[0], model_name=old.cell(element))]
    if not named:
        return None
    first = named[0]
    name, bearers = quoted(first.model_name), names.bearers(first.model_name, element)
    for other in named:
        if names.bearers(other.model_name, element) != bearers:
            cause = f"{element} is {quoted(other.model_name)} here, and {name} on line {first.line}"
            raise InputError(other.problem(cause, "correct one of them"))
    if not bearers:
        cause = f"{element} was {name}, and no {table_of(element)} has that name now"
        raise InputError(first.problem(cause, "write its new name as model_name, or take it out"))
    if len(bearers) > 1 and element not in bearers:
        cause = f"{element} was {name}, and {listed(bearers)} all have that name"
        raise InputError(first.problem(cause, "give each a name of its own in the model"))
    return bearers[0] if len(bearers) == 1 else None


def _unidentified(mention: Mention, names: ModelNames, is_old_given: bool) -> Problem:
    element, remedy = mention.element, "take it out for now, and put it back with its new number"
    if len(bearers := names.bearers(mention.model_name, element)) > 1:
        cause = f"{listed(bearers)} all have the name {quoted(mention.model_name)}"
        return mention.problem(cause, "give each a name of its own in the model")
    cause = f"others of its kind have new numbers, and no name tells which {element} was"
    offer = "" if is_old_given else "give the earlier export with --old-model, or "
    return mention.problem(cause, offer + remedy)


def _raise(problems: list[Problem]) -> None:
    if problems:
        raise InputError(*problems)
