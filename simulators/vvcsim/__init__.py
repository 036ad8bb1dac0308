"""Internal. A simulator of the field for vvcd; its public surface is the `vvcsim` command."""
