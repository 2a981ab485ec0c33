"""Units, read by UDUNITS as the CF conventions ask, and the spellings that it would misread."""

import re
from contextlib import suppress

from cf_units import Unit, suppress_errors

from roaf.experiments.errors import UserError

DEGREES = r"(deg(ree)?s?|°|º)?"
# To UDUNITS, C is a coulomb, F a farad, kt a kilotonne and ms-1 a rate.
SPELLINGS = {
    "degC": rf"{DEGREES}(c|celsius|celcius|centigrade)|℃",
    "K": rf"{DEGREES}(k|kelvins?)",
    "degF": rf"{DEGREES}(f|fahrenheit)|℉",
    "m": r"m",
    "cm": r"cm",
    "mm": r"mm",
    "ft": r"ft|feet|foot",
    "m s-1": r"m/s|ms\^?-1",
    "cm s-1": r"cm/s|cms\^?-1",
    "knot": r"knots?|kts?|kn",
    "dbar": r"dbars?|db|decibars?",
    "1e-3": r"psu|pss(-?78)?|ppt|1e-0?3|0001",  # salinity
}


def _plain(units: object) -> str:
    return re.sub(r"[\s_.]", "", str(units or "")).lower()


def _respelled(units: object) -> str | None:
    plain = _plain(units)
    return next((name for name, form in SPELLINGS.items() if re.fullmatch(form, plain)), None)


def _parse(text: str) -> Unit | None:
    with suppress(ValueError), suppress_errors():
        unit = Unit(text)
        return None if unit.is_unknown() or unit.is_no_unit() else unit
    return None


def _unit(units: object) -> Unit | None:
    text = _respelled(units) or str(units or "")
    return _parse(text) or _parse(text.lower())


def cf_spelling(units: object) -> str | None:
    """The text itself if UDUNITS reads it as it is meant, or else one that it does."""
    meant = _unit(units)
    if meant is None:
        return None
    literal = _parse(str(units))
    return str(units) if literal is not None and literal == meant else str(meant)


def is_suffix(word: str) -> bool:
    """Whether the end of a name such as `sst_K` is a unit. Most short words are one to UDUNITS."""
    unit = _unit(word) if len(word) > 4 else None
    spelled_out = unit is not None and any(map(unit.is_convertible, ("m", "m s-1", "K")))
    return spelled_out or _respelled(word) is not None


def conversion(given: object, wanted: object, source: object) -> tuple[float, float] | None:
    """(scale, offset) with wanted = scale · given + offset, or None if that cannot be told."""
    old, new = _unit(given), _unit(wanted)
    if old is None or new is None:
        return (1.0, 0.0) if _plain(given) == _plain(wanted) != "" else None
    if {str(old), str(new)} == {"1", "1e-3"}:  # practical salinity is labelled in both ways
        return 1.0, 0.0
    if not old.is_convertible(new) or old.convert(1.0, new) > old.convert(2.0, new):
        raise UserError(f"{source} is in {given}, which cannot be converted to {wanted}")
    offset = old.convert(0.0, new)
    scale = (old.convert(1e6, new) - offset) / 1e6
    return float(f"{scale:.14g}"), float(f"{offset:.14g}")


def metres(units: object) -> float | None:
    """Metres of depth for one unit, if it is one of depth. A decibar counts as a metre."""
    unit = _unit(units or "m")
    for measure in "m", "dbar":
        if unit is not None and unit.is_convertible(measure):
            return unit.convert(1.0, measure)
    return None


def is_anomaly(*names: object) -> bool:
    """A difference of temperatures is the same number in K and in °C."""
    words = r"anom|(?<![a-z])(ssta|diff(erence)?|departure|increment|bias|delta)(?![a-z])"
    return any(re.search(words, str(name), re.I) for name in names)
