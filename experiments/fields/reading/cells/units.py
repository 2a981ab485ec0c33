"""Units, read by UDUNITS as the CF conventions ask, and the spellings that it would misread."""

import math
import re
import unicodedata
from contextlib import suppress

from cf_units import Unit, suppress_errors

from roaf.experiments.errors import UserError

DEGREES = r"(deg(ree)?s?|°|º)?"
# To UDUNITS, C is a coulomb, F a farad, kt a kilotonne and ms-1 a rate.
SPELLINGS = {
    "degC": rf"{DEGREES}(c|celsius|celcius|centigrade)|℃",
    "K": rf"{DEGREES}(k|kelvins?)",
    "degF": rf"{DEGREES}(f|fahrenheit)|℉",
    "m": r"m|mtrs?",
    "cm": r"cm",
    "mm": r"mm",
    "ft": r"ft|feet|foot",
    "m s-1": r"m/s(ec)?|ms(ec)?(\^|\*\*)?-1|mps",
    "cm s-1": r"cm/s(ec)?|cms(ec)?(\^|\*\*)?-1",
    "km h-1": r"km/hr?|kmh(-1)?|km?ph",
    "mile h-1": r"mph",
    "ft s-1": r"ft/s(ec)?|fps",
    "knot": r"knots?|kts?|kn",
    "dbar": r"dbars?|db|decibars?",
    "1e-3": r"psu|pss(-?78)?|ppt|1e-0?3|0001|‰",  # salinity
}
# Words within units. The case of these matters: mM is no millimetre, and Sv here no sievert.
WORDS = {f"{prefix}M": f"{prefix}mol L-1" for prefix in "munp"}
WORDS |= {f"{name}molar": f"{name}mole L-1" for name in ("milli", "micro", "nano")}
WORDS |= {"Sv": "sverdrup", "gpm": "m", "nmi": "nautical_mile", "NM": "nautical_mile"}
WORDS |= {"Wm": "W m", "Nm": "N m", "kgm": "kg m", "mgm": "mg m"}
# These mean the same in small letters and in capitals. To UDUNITS, mb is a millibarn.
ANY_CASE = {"mb": "mbar", "mbars": "mbar", "hrs": "h", "secs": "s", "mins": "min"}
SYMBOLS = "m cm km kg mg ug mL mol mmol umol nmol mbar Pa hPa kPa uatm inHg mmHg"
ANY_CASE |= {word.lower(): word for word in SYMBOLS.split()}
SINCE = re.compile(  # as UDUNITS has it, but for an origin that must be a date
    r"\s*(?P<step>\S.*?)(?:\s+since\s+|(?:\s+(?:after|from|ref)\s+|\s*@\s*)(?=-?\d+-\d|\d{8}))"
    r"(?P<origin>\S.*?)\s*",
    re.I,
)


def _written(units: object) -> str:
    """Without superscripts, and with u for micro."""
    text = unicodedata.normalize("NFKC", str(units or "").replace("º", "°"))
    return " ".join(text.replace("−", "-").replace("μ", "u").split())


def _plain(units: object) -> str:
    return re.sub(r"[\s_.]", "", _written(units))


def _respelled(units: object) -> str | None:
    plain = _plain(units)
    if plain in ("mM", "Mm", "dB", "kT"):  # their capitals make them other units
        return None
    return next((k for k, form in SPELLINGS.items() if re.fullmatch(form, plain, re.I)), None)


def _word(found: re.Match[str]) -> str:
    word = found[0]
    if word == "S" and found.string.isupper() and re.search(r"/S|S\^?-", found.string):
        return "s"  # nothing is per siemens
    folded = word if word[0] == "M" and not word.isupper() else word.lower()  # but for mega
    meant = WORDS.get(word) or ANY_CASE.get(folded, word)
    return f"({meant})" if "L-1" in meant and word != found.string else meant


def _parse(text: str) -> Unit | None:
    with suppress(ValueError), suppress_errors():
        unit = Unit(text)
        return None if unit.is_unknown() or unit.is_no_unit() else unit
    return None


def _unit(units: object) -> Unit | None:
    text = _respelled(units) or re.sub("[A-Za-z]+", _word, _written(units))
    # Only a word that is too long for a symbol may lose its capitals.
    return _parse(text) or _parse(re.sub("[A-Za-z]{3,}", lambda word: word[0].lower(), text))


def seconds_in(step: str) -> float | None:
    """The length of a unit of time, such as `ns` or `3 hours`."""
    for unit in _unit(step), _unit(step.lower()):
        if unit is not None and unit.is_convertible("s"):
            length = unit.convert(1.0, "s")  # UDUNITS also converts a frequency, to its inverse
            return length if 0 < length < unit.convert(2.0, "s") else None
    return None


def cf_spelling(units: object) -> str | None:
    """The text itself if UDUNITS reads it as it is meant, or else one that it does."""
    meant = _unit(units)
    if meant is None:
        return None
    literal = _parse(str(units)) if str(units).isprintable() else None
    return str(units) if literal is not None and literal == meant else str(meant)


def is_suffix(word: str) -> bool:
    """Whether the end of a name such as `sst_K` is a unit. Most short words are one to UDUNITS."""
    unit = _unit(word) if len(word) > 4 else None
    spelled_out = unit is not None and any(map(unit.is_convertible, ("m", "m s-1", "K")))
    molar = re.fullmatch("[munp]M", _written(word))
    return bool(spelled_out or molar or _respelled(word))


def conversion(given: object, wanted: object, source: object) -> tuple[float, float] | None:
    """(scale, offset) with wanted = scale · given + offset, or None if that cannot be told."""
    old, new = _unit(given), _unit(wanted)
    if old is None or new is None:
        alike = old is new and _plain(given).lower() == _plain(wanted).lower() != ""
        return (1.0, 0.0) if alike else None
    if {str(old), str(new)} == {"1", "1e-3"}:  # practical salinity is labelled in both ways
        return 1.0, 0.0
    if old.is_convertible(new):
        offset = old.convert(0.0, new)
        scale = (old.convert(1e6, new) - offset) / 1e6
        # UDUNITS also converts to reciprocals and logarithms, which no scale and offset can do.
        if 0 < scale < math.inf and math.isclose(
            old.convert(1.0, new), scale + offset, abs_tol=1e-9
        ):
            return float(f"{scale:.14g}"), float(f"{offset:.14g}")
    raise UserError(f"{source} is in {given}, which cannot be converted to {wanted}")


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
