"""The files that a command reads and writes."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from roaf.experiments.errors import UserError
from roaf.experiments.fields.prior import Prior
from roaf.experiments.files import atomic, expand, require_writable

INPUTS = "samples", "prior", "obs", "background"


class Files:
    """The outputs are a field, a picture, the observations' statuses, and perhaps the prior.
    The statuses are a table, unless the observations are `gridded`."""

    def __init__(self, arguments: Namespace, gridded: bool = False) -> None:
        out: Path = arguments.out
        if out.suffix.lower() in (".png", ".csv", ""):
            raise UserError(f"--out must name a NetCDF file, such as analysis.nc, not {out}")
        require_writable(out.parent, "the folder of --out")
        self._given = {name: files for name in INPUTS if (files := getattr(arguments, name))}
        self.names = {name: " ".join(np.atleast_1d(files)) for name, files in self._given.items()}
        self.inputs = expand(list(self._given.values()))
        statuses = out.with_stem(f"{out.stem}_status") if gridded else out.with_suffix(".csv")
        self.outputs = [out, out.with_suffix(".png"), statuses]
        self.outputs += [arguments.save_prior] if arguments.save_prior else []
        self._protect(arguments.overwrite)

    def _protect(self, overwrite: bool) -> None:
        if len({path.resolve() for path in self.outputs}) < len(self.outputs):
            raise UserError("--save-prior needs a name of its own")
        existing = [path for path in self.outputs if path.exists()]
        for path in existing:
            if path.is_dir() or any(path.samefile(source) for source in self.inputs):
                kind = "a folder" if path.is_dir() else "an input"
                raise UserError(f"{path} is {kind}, and would be replaced; choose another name")
        if existing and not overwrite:
            raise UserError(f"{existing[0]} exists; pass --overwrite to replace it")

    def history(self) -> Any:
        """The files of `--samples`, or the saved prior."""
        return self._given.get("samples") or Prior.load(self._given["prior"])

    def write(self, prior: Prior, *writers: Callable[[Path], Any]) -> str:
        """With a writer for each of the first three outputs. None of them takes its place before
        all are whole. Returns the line that says so."""
        with ExitStack() as stack:
            for path, writer in zip(self.outputs, [*writers, prior.save], strict=False):
                writer(stack.enter_context(atomic(path)))
        return f"Wrote {', '.join(map(str, self.outputs))}"


def write_table(table: pd.DataFrame, path: Path, header: bool = True) -> None:
    """Copied text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    for name in table.columns.intersection(["time", "station", "file"]):
        if table[name].dtype.kind not in "Mfiu":
            text = table[name].astype(object).where(table[name].notna(), "").astype(str)
            table[name] = text.where(~text.str.match(r"\s*[-=+@\t\r]"), "'" + text)
    table.to_csv(path, encoding="utf-8", header=header)
