"""A site and its scenario with every file that they need, for a worker that has none of them."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from vvcd.config.loader import Site
from vvcd.config.site_file import resolve
from vvcd.formats.files import read_bytes
from vvcd.formats.recognition import format_of
from vvcsim.scenario import Scenario

_CURVES = "curves"


@dataclass(frozen=True, eq=False)
class Parcel:
    site: Site
    scenario: Scenario
    files: dict[str, bytes]  # by relative path; the model's own comes first

    @staticmethod
    def of(site: Site, scenario: Scenario) -> "Parcel":
        path = site.network_path
        if format_of(path) == "OpenDSS":  # its scripts may name files anywhere
            from vvcd.formats.opendss.loading import flattened

            script, data = flattened(path)
            files = {"model.dss": script.encode(), **dict(sorted(data.items()))}
        else:
            files = {f"model{path.suffix}": read_bytes(path)}
        if scenario.curves:
            name = f"{_CURVES}/{Path(scenario.curves).name}"
            files[name] = read_bytes(Path(scenario.curves))
            scenario = scenario.model_copy(update={"curves": name})
        return Parcel(site, scenario, files)

    def identity(self) -> bytes:
        """Of all that a span's outcome depends on here."""
        site, curves = self.site, self.site.settings.load_curves
        texts = (
            site.settings,
            site.corrections,
            site.setup.points,
            self.scenario,
            list(self.files),
        )
        contents = [*(repr(each).encode() for each in texts), *self.files.values()]
        contents += [read_bytes(resolve(site.path, curves))] if curves else []
        return b"".join(sha256(each).digest() for each in contents)

    @contextmanager
    def unpacked(self) -> Iterator[tuple[Site, Scenario]]:
        with tempfile.TemporaryDirectory(prefix="vvcd-") as scratch:
            folder, scenario = Path(scratch), self.scenario
            (folder / _CURVES).mkdir()
            for name, content in self.files.items():
                (folder / name).write_bytes(content)
            model = {"network": str(folder / next(iter(self.files)))}
            if scenario.curves:
                scenario = scenario.model_copy(update={"curves": str(folder / scenario.curves)})
            yield replace(self.site, settings=self.site.settings.model_copy(update=model)), scenario
