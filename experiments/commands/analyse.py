"""`roaf analyse`: files in, files out."""

from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from typing import Any

from roaf.experiments.errors import UserError
from roaf.experiments.fields.options import AnalyseOptions, Options, flag_of

SUMMARY = "analyse your own field and observations"
EXAMPLE = "roaf analyse --samples history.nc --obs buoys.csv --out analysis.nc"
FILES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "FILE"}
TYPES: dict[Any, Any] = {kind: {"type": int} for kind in (int, int | None)}
TYPES |= {float | None: {"type": float}, bool: {"action": "store_true"}}


def options(parser: ArgumentParser) -> None:
    parser.epilog = f"example:\n  {EXAMPLE}"
    add = add_options(parser, AnalyseOptions)("prior").add_argument
    add("--executor", metavar="ADDRESS", help="a Dask scheduler that reads the snapshots")


def main(arguments: Namespace) -> int:
    from roaf.experiments.fields.analyse.analysis import analyse
    from roaf.experiments.fields.analyse.picture import draw
    from roaf.experiments.fields.results import Files, write_table
    from roaf.experiments.running.executors import cluster

    files, chosen = Files(arguments), options_of(arguments, AnalyseOptions)
    with files.reserved():
        with cluster(arguments.executor) if arguments.executor else nullcontext():
            result = analyse(files.history(), arguments.obs, **chosen)
        field, table = result.dataset.assign_attrs(files.names), result.observations
        writers = field.to_netcdf, partial(draw, result), partial(write_table, table)
        written = files.write(result.prior, *writers)
    print(result.summary(), written, sep="\n")
    return 0


def add_options(parser: ArgumentParser, declared: type[Options]) -> Any:
    """The files, and a flag for each declared option. Returns what gives a heading's group."""
    group = cache(parser.add_argument_group)
    history = group("prior").add_mutually_exclusive_group(required=True)
    history.add_argument("--samples", help="NetCDF snapshots", **FILES)
    history.add_argument("--prior", metavar="FILE", help="a prior from --save-prior")
    group("observations").add_argument("--obs", required=True, help="tables or NetCDF", **FILES)
    for option in fields(declared):
        parsing = {**TYPES.get(option.type, {}), **option.metadata, "default": option.default}
        group(parsing.pop("group")).add_argument(flag_of(option.name), **parsing)
    add = partial(group("results").add_argument, type=Path, metavar="FILE")
    add("--out", required=True, help="NetCDF; a .png and a .csv go beside it")
    add("--save-prior", help="keep the prior for --prior")
    group("results").add_argument("--overwrite", action="store_true", help="replace old results")
    return group


def options_of(arguments: Namespace, declared: type[Options]) -> dict[str, Any]:
    given = {option.name: getattr(arguments, option.name) for option in fields(declared)}
    return given | {"select": dict(map(_level, arguments.select or []))}


def _level(text: str) -> tuple[str, float]:
    axis, _, value = text.partition("=")
    try:
        return axis, float(value)
    except ValueError:
        raise UserError(f"--select takes AXIS=NUMBER, such as depth=10, not {text!r}") from None
