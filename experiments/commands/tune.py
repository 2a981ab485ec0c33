"""`roaf tune`: the best of some settings for each of the others, scored again on other seeds."""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from roaf.experiments.commands import add_force, add_out
from roaf.experiments.errors import UserError

SUMMARY = "find each filter's best settings, and score them on other seeds"
TUNING_SEEDS, SCORING_SEEDS = "range(3)", "range(1000,1008)"
EPILOG = """\
For each setting before --over, the best of those after it is the one with the lowest
geometric mean of rms. One that diverges on any seed cannot win. The keys are those of
`roaf run`, and a key that only some filters have applies to those.

The runs use every core, unless hydra/launcher=NAME chooses another way.

example:
  roaf tune experiment=lorenz96_sakov filter=letkf L=5,10 \\
      --over inflation=1.02,1.06 filter.localisation=4,8
"""


def options(parser: ArgumentParser) -> None:
    parser.usage = "roaf tune [key=value ...] --over key=a,b [key=a,b ...] [options]"
    parser.epilog = EPILOG
    add = parser.add_argument
    add("settings", nargs="*", metavar="key=value", help="the settings to compare")
    tuned = "the values to choose from"
    add("--over", nargs="+", action="extend", required=True, metavar="key=a,b", help=tuned)
    tuning = f"to choose on: a,b,c or a range ({TUNING_SEEDS})"
    add("--tuning-seeds", default=TUNING_SEEDS, metavar="SEEDS", help=tuning)
    scoring = f"to score the best on ({SCORING_SEEDS})"
    add("--scoring-seeds", default=SCORING_SEEDS, metavar="SEEDS", help=scoring)
    add("-cd", "--config-dir", type=Path, metavar="DIR", help="more YAML, in DIR/model/ and so on")
    add_force(parser)
    add_out(parser)


def main(arguments: Namespace) -> int:
    if any(word.lstrip("+").startswith("seed=") for word in arguments.settings + arguments.over):
        raise UserError("roaf tune takes --tuning-seeds and --scoring-seeds, in place of seed=")
    tuning = _seeds("--tuning-seeds", arguments.tuning_seeds)
    scoring = _seeds("--scoring-seeds", arguments.scoring_seeds)
    if shared := set(tuning) & set(scoring):
        raise UserError(
            "--tuning-seeds and --scoring-seeds must have no seed in common, "
            f"but both have {min(shared)}"
        )
    from roaf.experiments.running.tune import Request, tune

    request = Request(arguments.settings, arguments.over, tuning, scoring, arguments.config_dir)
    return int(not tune(request, arguments.out, arguments.force))


def _seeds(option: str, text: str) -> list[int]:
    from roaf.experiments.figures.statistics import MOST_SEEDS

    seeds: range | list[int] = []
    if found := re.fullmatch(r"range\((?:(\d+),)?(\d+)\)", text.replace(" ", "")):
        seeds = range(int(found[1] or 0), int(found[2]))
    elif re.fullmatch(r"\d+(, *\d+)*", text):
        seeds = sorted({int(seed) for seed in text.split(",")})
    if not seeds or seeds[MOST_SEEDS:]:
        raise UserError(
            f"{option} must list 1 to {MOST_SEEDS} seeds, as 0,1,2 or range(10,15), not {text!r}"
        )
    return list(seeds)
