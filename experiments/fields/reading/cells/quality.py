"""Quality flags. A scheme that could be read in two ways is not used, and is named."""

import re

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.cells.values import text_of

BAD = r"bad|fail|suspect|question|doubt|reject|miss|no_?data|invalid|worst|low_|erron|spike"
GOOD = r"|good|ok|pass(ed)?|valid|accept(ed|able)?|probably[ _]good"


def rejected(column: pd.Series, name: str, meanings: dict[float, str]) -> tuple[Array, str]:
    """The rows that a column of flags rejects, and a note on how it was read.

    `meanings` are the CF words for its numbers, if the file has them.
    """
    text = text_of(column).str.lower().str.removeprefix("b'").str.strip("' ")
    codes = pd.to_numeric(text, errors="coerce")
    numeric, present = codes.notna().sum() == (text != "").sum(), set(codes.dropna())
    if meanings and any(re.search(BAD, word, re.I) for word in meanings.values()):
        bad = codes.isin([code for code, word in meanings.items() if re.search(BAD, word, re.I)])
        scheme = "by its flag_meanings"
    elif not numeric and (text.str.contains(BAD) | text.str.fullmatch(GOOD)).all():
        bad, scheme = text.str.contains(BAD), "by its words"
    elif numeric and "quality_level" in name.lower() and present <= set(range(6)):
        bad, scheme = codes < 4, "as GHRSST's, of which 4 and 5 are kept"
    elif numeric and present & {1, 2} and present != {0, 1} and present <= {0, 1, 2, 3, 4, 8, 9}:
        bad, scheme = codes.isin([3, 4, 9]), "as Argo's, QARTOD's or WOCE's: 3, 4 and 9 are dropped"
    else:
        return np.zeros(len(column), bool), (
            f"Warning: the flags in {name} follow no scheme that is certain, and are not used."
        )
    return bad.to_numpy(dtype=bool), f"Note: the flags in {name} are read {scheme}."
