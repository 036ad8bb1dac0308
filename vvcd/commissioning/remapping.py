"""`vvcd remap`: a site's files and its stored state follow a new export of the model, or none do.

The files are drafted first. One transaction then renames the state and notes that the drafts are
due. From then on the daemon won't start, and the next run finishes what this one could not.
"""

from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from pathlib import Path

from vvcd.commissioning.drafts import Draft
from vvcd.commissioning.mending import CurvesFile, NamingFile, PointsFile, SettingsFile
from vvcd.commissioning.renumbering import find_renumbering
from vvcd.config.findings import listed
from vvcd.config.model_names import ModelNames
from vvcd.config.site_file import SiteFile, read_site_file, resolve
from vvcd.errors import InputError, Problem, VvcdError
from vvcd.formats.reading import read_network
from vvcd.network.model import Network
from vvcd.store.lock import LockedError
from vvcd.store.renaming import record_renamed
from vvcd.store.store import Store, open_store

_LOCK_PATIENCE_S = 0.5


@dataclass
class Remapped:
    moves: list[tuple[str, str, str]] = field(default_factory=list)  # old, new, the model's name
    named_rows: int = 0
    copies: list[tuple[Path, Path]] = field(default_factory=list)  # a file, and its earlier self
    warnings: list[str] = field(default_factory=list)


def remap_site(path: Path, old_model: Path | None = None) -> Remapped:
    site, result = read_site_file(path), Remapped()
    with ExitStack() as stack:
        try:
            store = stack.enter_context(open_store(site.state_dir, _LOCK_PATIENCE_S))
        except LockedError:
            cause = "vvcd is running with this state folder; stop it, remap, and start it again"
            raise VvcdError(f"{site.state_dir}: {cause}") from None
        if not store.load_as_it_is().is_remapping:
            result = _prepare(site, old_model, store)
        if (saved := store.load_as_it_is()).is_remapping:
            due = [draft for draft in _drafts(site) if draft.path.exists()]
            result.copies = [(draft.target, draft.adopt()) for draft in due]
            store.record(replace(saved, is_remapping=False))
    return result


def _prepare(site: SiteFile, old_model: Path | None, store: Store) -> Remapped:
    """Up to the transaction, and that too."""
    network, saved = read_network(site.network_path), store.load()
    names, numbering = ModelNames(network), _numbering(network)
    points = PointsFile(site.points_path, names)
    files: list[NamingFile] = [points, SettingsFile(site.path), *map(CurvesFile, _curves(site))]
    # A second pass for one export would swap back what the first one swapped.
    is_repeat = saved.numbering == numbering
    if is_repeat and old_model and points.is_up_to_date():
        cause = "has been remapped to this export already"
        remedy = "to do it over, first put back all the .bak files of that time"
        raise InputError(Problem(site.path.name, cause, remedy=remedy))
    renumbering = find_renumbering(
        [mention for file in files for mention in file.mentions()],
        network,
        read_network(old_model) if old_model else None,
        declared=[name for name, table in site.settings.devices.items() if table.bus],
    )
    moves = renumbering.moves
    _discard_drafts(site)
    try:
        for file in files:
            file.draft(renumbering)
    except VvcdError:
        _discard_drafts(site)
        raise
    if moves or points.named_rows:
        saved = replace(saved, numbering=numbering if moves else saved.numbering, is_remapping=True)
        record_renamed(store, saved, {} if is_repeat else moves)

    warnings = []
    if renumbering.unknown:
        cause = f"no earlier name is known for {listed(renumbering.unknown)}, so their numbers stay"
        remedy = (
            "that is right for a new point list, but if it was made for an older export of the "
            "model, put back any .bak files and use --old-model"
        )
        warnings.append(cause if old_model else f"{cause}; {remedy}")
    if moves and not saved.controller.devices:
        remedy = "if one runs with another state folder, its budgets keep the old numbers"
        warnings.append(f"no daemon has run with {site.state_dir}; {remedy}")
    elif moves and is_repeat:
        warnings.append("the stored state had these numbers already, so only files were changed")
    table = [(old, new, names.cell(new)) for old, new in moves.items()]
    return Remapped(table, points.named_rows, warnings=warnings)


def _numbering(network: Network) -> str:
    return blake2b(repr(sorted(network.labels.items())).encode(), digest_size=16).hexdigest()


def _curves(site: SiteFile) -> list[Path]:
    return [resolve(site.path, site.settings.load_curves)] if site.settings.load_curves else []


def _drafts(site: SiteFile) -> list[Draft]:
    """The point list last: until then, `vvcd check` too says that a remap is due."""
    return [Draft(path) for path in (site.path, *_curves(site), site.points_path)]


def _discard_drafts(site: SiteFile) -> None:
    for draft in _drafts(site):
        draft.discard()
