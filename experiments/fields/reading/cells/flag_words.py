"""What the words of a flag say about its value. Each is matched whole."""

import re
from typing import Literal

Verdict = Literal["good", "bad", "neutral", "unknown"]

BAD = (
    r"bad|fail(s|ed|ure)?|suspect(ed)?|suspicious|questionable|doubtful|dubious|reject(ed)?|"
    r"missing|invalid|worst|poor|erroneous|wrong|incorrect|faulty?|corrupt(ed)?|broken|"
    r"malfunction(ing)?|non ?functional|un(usable|acceptable|reliable|calibrated|processed)|"
    r"discard(ed)?|excluded|blacklisted|implausible|impossible|inconsistent|degraded|"
    r"low(est)? (quality|confidence)|quality low|no ?data|fill value|do not use|"
    r"(out of|outside|exceeds?|above|below)( \w+)? (range|bounds|limits?|min|max)|"
    r"not (sampled|reported|received|drawn|calibrated|processed|available)"
)
GOOD = (
    r"good|ok(ay)?|pass(ed)?|valid|accept(ed|able)?|best|excellent|correct|usable|reliable|"
    r"clear|high(est)? (quality|confidence)"
)
# These may also name a test or a repair, as in `spike_test_passed`.
FAULT = (
    r"spikes?|outliers?|errors?|problems?|cloud[sy]?|contaminat(ed|ion)|stuck|flat ?line|"
    r"(bio)?foul(ed|ing)|glint|land|^(sea )?ice$"
)
UNCHECKED = (
    r"no (qc|quality control)|not (evaluated|checked|tested|applied|performed|assessed)|"
    r"un(checked|tested|evaluated|known)"
)
REPAIRED = r"changed|interpolated|estimated|adjusted|corrected|despiked|nominal|replicates?"
DESCRIPTIVE = r"(day|night)(time)?|microwave|infrared|ocean|sea|water|real ?time|delayed"


def verdict(meaning: str) -> Verdict:
    """A `neutral` meaning, such as `not_evaluated` or `daytime`, says nothing against a value."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", meaning).lower()
    words = " ".join(re.findall(r"[a-z]+", parted))
    denied = rf"\b((no|not|non|without|free of) ({BAD}|{FAULT})|({FAULT}) free)\b"
    words = re.sub(denied, "good", words)
    ranked: list[tuple[str, Verdict]] = [
        (rf"{BAD}|(no|not|non) ({GOOD})", "bad"),
        (GOOD, "good"),
        (f"{UNCHECKED}|{REPAIRED}", "neutral"),
        (FAULT, "bad"),
        (DESCRIPTIVE, "neutral"),
    ]
    return next((said for form, said in ranked if re.search(rf"\b({form})\b", words)), "unknown")
