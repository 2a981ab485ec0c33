"""The options of an analysis, checked before any file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from roaf.estimator.core.checks import as_number
from roaf.experiments.errors import UserError
from roaf.experiments.fields.reading.values import moment


@dataclass
class Options:
    """Each is the option of `roaf analyse` with that name."""

    var: str | None = None
    select: Mapping[str, float] | None = None
    modes: int | None = None
    length_scale: float | None = None
    background: Any = None
    background_var: str | None = None
    background_std: float | None = None
    obs_var: str | None = None
    position: Sequence[float] | None = None
    noise_std: float | None = None
    start: Any = None
    end: Any = None
    date_order: str | None = None
    outlier: float | None = None
    ignore_flags: bool = False

    def __post_init__(self) -> None:
        for name in "length_scale", "background_std", "outlier", "noise_std":
            if (value := getattr(self, name)) is not None:
                as_number(f"--{name.replace('_', '-')}", value, strict=name != "noise_std")
        if self.modes is not None and self.length_scale is not None:
            raise UserError("--modes goes with neither --length-scale nor a saved prior")
        if self.background_std is not None and self.length_scale is None:
            raise UserError("--background-std needs --length-scale")
        if self.background_var is not None and self.background is None:
            raise UserError("--background-var needs --background")
        start, end = self.window
        if start and end and start > end:
            raise UserError(f"--start {self.start} is after --end {self.end}")

    @cached_property
    def window(self) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
        start = None if self.start is None else moment(self.start, "--start", False)
        return start, None if self.end is None else moment(self.end, "--end", True)
