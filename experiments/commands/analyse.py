"""`roaf analyse`: files in, files out."""

import argparse
from pathlib import Path
from typing import Any

SUMMARY = "analyse your own field and observations"
FILES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
ANALYSE_HELP = "example:\n  roaf analyse --samples history.nc --obs buoys.csv --out analysis.nc"


def options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = ANALYSE_HELP
    add_shared(parser)


def main(arguments: argparse.Namespace) -> int:
    from roaf.experiments.fields.analyse import command

    return command.main(arguments)


def add_shared(analyse: argparse.ArgumentParser, cycled: bool = False) -> None:
    def text(single: str, in_cycles: str) -> str:
        return in_cycles if cycled else single

    prior = analyse.add_argument_group("prior")
    source = prior.add_mutually_exclusive_group(required=True)
    source.add_argument("--samples", help="NetCDF snapshots", **FILES)
    source.add_argument("--prior", metavar="FILE", help="a prior from --save-prior")
    add = prior.add_argument
    add("--var", metavar="NAME", help="the variable, if several fit")
    add(
        "--select",
        action="append",
        default=[],
        metavar="AXIS=VALUE",
        help="a level, such as depth=10",
    )
    add(
        "--modes",
        type=int,
        metavar="M",
        help=text("just these modes, with no blend or season", "of the learned model (up to 30)"),
    )
    add(
        "--length-scale",
        type=float,
        metavar="KM",
        help=text("optimal interpolation in place of modes", "of what the modes miss (fitted)"),
    )
    add(
        "--background",
        metavar="FILE",
        help=text("one snapshot that replaces the mean", "one snapshot to start from"),
    )
    add("--background-var", metavar="NAME", help="its variable, if several fit")
    add(
        "--background-std",
        type=float,
        metavar="X",
        help=text("its error, with --length-scale (estimated)", argparse.SUPPRESS),
    )
    add(
        "--executor",
        metavar="ADDRESS",
        help=text(
            "a Dask scheduler that reads the snapshots",
            "threads, or a Dask scheduler, for the members",
        ),
    )
    add = analyse.add_argument_group("observations").add_argument
    add("--obs", required=True, help="text tables or NetCDF points", **FILES)
    add("--obs-var", metavar="NAME", help="the column, if several fit")
    add("--position", nargs=2, type=float, metavar=("LON", "LAT"), help="for a table that has none")
    add(
        "--noise-std",
        type=float,
        metavar="X",
        help="the error where the file has none, in the field's units; 0 is exact (fitted)",
    )
    add("--start", metavar="TIME", help="first time to use, such as 2022-01-31")
    add("--end", metavar="TIME", help="last time to use; a date includes its whole day")
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2022")
    add(
        "--outlier",
        type=float,
        metavar="K",
        help="drop innovations beyond K standard deviations" + " (5)" * cycled,
    )
    add("--ignore-flags", action="store_true", help="use rows whatever their quality flags say")
    add = analyse.add_argument_group("results").add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="NetCDF; a .png and a .csv go beside it",
    )
    add("--save-prior", type=Path, metavar="FILE", help="keep the prior for --prior")
    add("--overwrite", action="store_true", help="replace earlier results")
