"""What the server of `forked` has ready for each process."""

import gc
from importlib import import_module

from vvcd.collecting import collect_rarely

collect_rarely()
for name in (
    *(f"vvcd.{name}" for name in ("cli.main", "daemon.main", "daemon.service", "formats.child")),
    *(f"vvcsim.{name}" for name in ("cli", "serving.server", "plants.balanced", "study_command")),
    *(f"vvcd.formats.{name}.conversion" for name in ("opendss", "pandapower")),
):
    import_module(name)
import_module("vvcd.formats.opendss.engine").property_names("line")
import_module("vvcd.formats.pandapower.loading").empty_net()
gc.freeze()
