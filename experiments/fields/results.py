"""The files that a command reads and writes."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from roaf.experiments.errors import UserError
from roaf.experiments.fields.prior import Prior
from roaf.experiments.files import atomic, expand, require_writable, writing
from roaf.experiments.reservations import Reservation, sweep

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
        if arguments.save_prior:
            require_writable(arguments.save_prior.parent, "the folder of --save-prior")
            self.outputs.append(arguments.save_prior)
        if len({path.resolve() for path in self.outputs}) < len(self.outputs):
            raise UserError("--save-prior needs a name of its own")
        for path in filter(Path.exists, self.outputs):
            if path.is_dir() or any(path.samefile(source) for source in self.inputs):
                kind = "a folder" if path.is_dir() else "an input"
                raise UserError(f"{path} is {kind}, and would be replaced; choose another name")
        self._reserved = [Reservation(path) for path in self.outputs]
        self._overwrite, self._command = arguments.overwrite, repr(arguments)

    @contextmanager
    def reserved(self) -> Iterator[None]:
        """Keep other commands from every output. What a run can resume from outlives an error."""
        with ExitStack() as stack:
            for each in self._reserved:
                stack.enter_context(each.held())
            for folder in {path.parent for path in self.outputs}:
                sweep(folder, self._reserved)
            self._protect()
            yield
            for each in self._reserved:
                each.finish()

    def _protect(self) -> None:
        for each in self._reserved:
            if each.path.exists() and not (self._overwrite or each.is_leftover(self._command)):
                raise UserError(f"{each.path} exists; pass --overwrite to replace it")

    def workplace(self, key: str) -> Path:
        """A hidden folder for a run's progress. Another `key` starts it afresh."""
        main = self._reserved[0]
        with writing(main.path):
            main.drop_progress(but=key)
            (main.folder / key).mkdir(exist_ok=True)
        return main.folder / key

    def history(self) -> Any:
        """The files of `--samples`, or the saved prior."""
        return self._given.get("samples") or Prior.load(self._given["prior"])

    def write(self, prior: Prior, *writers: Callable[[Path], Any]) -> str:
        """With a writer for each of the first three outputs. None of them takes its place before
        all are whole, and the field comes last. Returns the line that says so."""
        for each, writer in zip(self._reserved, [*writers, prior.save], strict=False):
            with writing(each.path), atomic(each.draft) as temporary:
                writer(temporary)
        self._protect()  # other programs take no lock
        for each in self._reserved:
            with writing(each.path):
                each.sign(self._command, self.outputs[0])
        for each in reversed(self._reserved):
            with writing(each.path):
                each.draft.replace(each.path)
        return f"Wrote {', '.join(map(str, self.outputs))}"


def write_table(table: pd.DataFrame, path: Path, header: bool = True) -> None:
    """Copied text that a spreadsheet would run as a formula gets a leading apostrophe."""
    table = table.copy()
    for name in table.columns.intersection(["time", "station", "file"]):
        if table[name].dtype.kind not in "Mfiu":
            text = table[name].astype(object).where(table[name].notna(), "").astype(str)
            table[name] = text.where(~text.str.match(r"\s*[-=+@\t\r]"), "'" + text)
    table.to_csv(path, encoding="utf-8", header=header)
