"""The ways in which files say that there is no value."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.cells.units import SINCE

HUGE = 9e19  # NetCDF's default fill value and the customary 1e20 lie beyond it
FILLS = [-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -32767.0, -32768.0]
# These could be measurements, and count as missing only where they are implausible.
SUSPECTS = [99.0, 99.9, 99.99, 999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 32767.0]
SUSPECTS += [-9.0, -9.9, -9.99, -99.0, -99.9, -99.99, -1e10, 1e10]


@dataclass(frozen=True)
class GapRule:
    """What marks a gap, beyond the fill values that xarray has masked. In unpacked units."""

    fills: tuple[float, ...] = ()
    low: float = -HUGE
    high: float = HUGE

    @classmethod
    def of(cls, variable: xr.Variable) -> "GapRule":
        stated = variable.encoding | variable.attrs
        scale, offset = stated.get("scale_factor", 1), stated.get("add_offset", 0)
        stored = np.dtype(stated.get("dtype", variable.dtype))

        def unpacked(numbers: Array) -> Array:
            """By CF, an attribute of the packed type is in packed units."""
            packed = numbers.dtype.kind in "iu" or stored.kind == "f"
            return numbers * float(scale) + float(offset) if packed else numbers

        # Any number can be a time, so only the fill values that a time declares count.
        fills = [] if SINCE.fullmatch(str(stated.get("units"))) else [*FILLS, -1e10]
        for name in "missing_value", "_FillValue", "fill_value", "FillValue", "missing":
            numbers = _numbers(stated.get(name))
            fills += [*unpacked(numbers), *numbers[numbers % 1 != 0]]
        if stored.kind in "iu" and stored.itemsize > 1 and "_FillValue" not in stated:
            fills += [*unpacked(np.array([default_fillvals[stored.str[1:]]]))]
        limits = [*unpacked(_numbers(stated.get("valid_range")))]
        if len(limits) != 2:
            limits = [
                next(iter(unpacked(_numbers(stated.get(name)))), default)
                for name, default in (("valid_min", -HUGE), ("valid_max", HUGE))
            ]
        rule = cls(tuple(fills), min(limits), max(limits))
        return rule if rule._range_fits(variable) else cls(rule.fills)

    def _range_fits(self, variable: xr.Variable) -> bool:
        """A range that excludes nearly everything is in other units than the values."""
        if (self.low, self.high) == (-HUGE, HUGE) or variable.size == 0:
            return True
        sample = (variable[0] if variable.ndim > 2 else variable).values
        return np.isfinite(self(sample)).sum() >= 0.05 * np.isfinite(GapRule()(sample)).sum()

    def __call__(self, values: np.ndarray) -> Array:
        """A copy in float64, with NaN in the gaps."""
        values = np.array(values, dtype=np.float64)
        low, high = self.low - 1e-6 * abs(self.low), self.high + 1e-6 * abs(self.high)
        values[(values < low) | (values > high)] = np.nan
        least, most = (ends.reduce(values, None, initial=np.nan) for ends in (np.fmin, np.fmax))
        for fill in self.fills:
            rounding = 2e-7 * abs(fill)
            if least - rounding <= fill <= most + rounding:
                values[np.abs(values - fill) <= rounding] = np.nan
        return values


def masked(variable: xr.Variable) -> Array:
    return GapRule.of(variable)(variable.values)


def _numbers(attribute: object) -> Array:
    """Some writers store numbers as text."""
    numbers = np.ravel(np.asarray([] if attribute is None else attribute))
    if numbers.dtype.kind not in "fiu":
        with suppress(ValueError):
            return _numbers(np.array(str(attribute).replace(",", " ").split(), dtype=float))
        return np.empty(0)
    return numbers[np.isfinite(numbers)]
