"""From `key=value` words to jobs: Hydra composes, and mistakes are named before any work."""

import copy
import inspect
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from roaf.conf.schema import CURVES, SHORTCUTS, Config
from roaf.experiments.errors import UserError, one_line, suggest
from roaf.experiments.planning.build import target
from roaf.experiments.planning.jobs import PARTS, Job
from roaf.experiments.planning.own_modules import find_own_modules
from roaf.experiments.planning.versions import digest

KEYS = [field.name for field in fields(Config)]


@contextmanager
def hydra_session(config_dir: Path | None = None) -> Iterator[Any]:
    """Hydra, looking at our YAML files and then at a user's."""
    if config_dir is not None and not config_dir.is_dir():
        raise UserError(f"--config-dir {config_dir} is not a folder")
    search_path = create_config_search_path("pkg://roaf.conf")
    if config_dir is not None:
        search_path.append("command-line", f"file://{config_dir.resolve()}")
    version.setbase("1.3")
    GlobalHydra.instance().clear()
    try:
        yield Hydra.create_main_hydra2("roaf", search_path)
    finally:
        GlobalHydra.instance().clear()


def compose(hydra: Any, words: Sequence[str]) -> DictConfig:
    # Hydra refuses `+key=` for a key that exists, which would break a command once we add that key.
    words = [re.sub(r"^\+(?=\w+\.)", "++", word) for word in words]
    try:
        return hydra.compose_config("config", words, RunMode.RUN, from_shell=False)
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = hydra.config_loader.get_group_options(group)
        extra = "; SLURM needs the optional extra `cluster`" * ("submitit" in name)
        raise UserError(f"unknown {group} {name!r}; {suggest(name, options)}{extra}") from error
    except (HydraException, OmegaConfBaseException) as error:
        if found := re.search(r"Could not override '([^']+)'", str(error)):
            raise UserError(_unknown_key(hydra, words, found[1])) from error
        cause = f": {str(error.__cause__).splitlines()[0]}" if error.__cause__ else ""
        raise UserError(str(error).splitlines()[0] + cause) from error


def plan(
    words: Sequence[str], multirun: bool = True, config_dir: Path | None = None, note: bool = True
) -> list[Job]:
    """One job for each distinct combination that `words` and a `+sweep=` file ask for."""
    folders = [Path.cwd(), *([config_dir] if config_dir else [])]
    words = [_quoted(_own_file(word, folders)) for word in words]
    find_own_modules([str(folder.resolve()) for folder in folders], targets=())
    with hydra_session(config_dir) as hydra:
        sweeps = [word for word in words if word.startswith("+sweep=")]
        words = [
            word
            for word in words
            if word not in sweeps and not word.lstrip("+").startswith(("hydra/", "hydra."))
        ]
        for sweep in sweeps:
            sizes = [word for word in words if word.startswith("size=") and "," not in word]
            params = compose(hydra, [sweep, *sizes]).hydra.sweeper.params
            words = [f"{key}={value}" for key, value in params.items()] + words
        combinations = _combinations(words)
        if len(combinations) > 1 and not (multirun or sweeps):
            swept = next(word for word in words if word not in combinations[0])
            raise UserError(f"{swept} asks for several runs: use `roaf run -m`")
        title = (
            sweeps[0].partition("=")[2]
            if sweeps
            else "-".join(
                word.partition("=")[0].rpartition(".")[2]
                for word in words
                if word not in combinations[0]
            )
        )
        name = re.sub(r"[^\w-]", "", f"{title[:60]}-{digest(sorted(words))[:4]}", flags=re.ASCII)
        jobs, composed = {}, {}
        for combination in combinations:  # composing is slow, and the seed changes nothing else
            rest = tuple(word for word in combination if not word.startswith("seed="))
            if rest not in composed:
                composed[rest] = _job(_with_truth(hydra, rest), rest, folders)
            job = copy.deepcopy(composed[rest])
            for word in set(combination) - set(rest):
                if not (seed := word.removeprefix("seed=")).isdecimal():
                    raise UserError(f"seed must be a whole number of at least 0, not {seed}")
                job.config["seed"] = int(seed)
            jobs[repr(job.config)] = replace(job, sweep=name if len(combinations) > 1 else "")
    if note:
        _note_unused(words, list(jobs.values()))
    return list(jobs.values())


def _own_file(word: str, folders: list[Path]) -> str:
    """Turn `model=path/to/mine.yaml` into an option of that group, and note its folder."""
    group, _, values = word.partition("=")
    if group not in PARTS or not values.endswith((".yaml", ".yml")):
        return word
    names = values.split(",")
    for i, path in enumerate(Path(name).expanduser() for name in names):
        if path.suffix in (".yaml", ".yml"):
            names[i] = "own_" + re.sub(r"\W", "_", path.stem, flags=re.ASCII)
            if names[i] in names[:i]:
                raise UserError(f"{word}: the files need different names")
            ConfigStore.instance().store(
                names[i], _read_yaml(path), group.replace("truth", "model")
            )
            folders.append(path.parent)
    return f"{group}={','.join(names)}"


def _read_yaml(path: Path) -> DictConfig:
    try:
        with path.open("rb") as file:  # as bytes, so that PyYAML detects UTF-16
            node = OmegaConf.load(file)
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        raise UserError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(node, DictConfig) or not ("_target_" in node or "defaults" in node):
        raise UserError(f"{path} needs a line `_target_: module.name`")
    return node


def _quoted(word: str) -> str:
    """Hydra's grammar refuses a path with brackets or accents unless it is in quotes."""
    key, equals, value = word.partition("=")
    if not equals and not key.startswith("~"):
        raise UserError(f"expected key=value, not {word!r}")
    if key.endswith("data") and value and value != "null" and not set(value) & set(",'\""):
        return f"{key}='{value}'"
    return word


def _combinations(words: Sequence[str]) -> list[list[str]]:
    parsed = []
    for word in words:
        try:
            parsed += OverridesParser.create().parse_overrides([word])
        except HydraException as error:
            raise UserError(f"cannot read {word!r}: {str(error).splitlines()[0]}") from error
        last = parsed[-1]
        if last.is_sweep_override() and not last.is_discrete_sweep():
            raise UserError(f"{word} must list its values, as a,b,c or range(n)")
        if last.is_sweep_override() and next(last.sweep_string_iterator(), None) is None:
            raise UserError(f"{word} is an empty range; range(a,b) counts from a up to b - 1")
    try:
        return BasicSweeper.split_arguments(parsed, None)[0]
    except HydraException as error:
        raise UserError(f"{' '.join(words)} gives no list of runs: {one_line(error)}") from error


def _with_truth(hydra: Any, words: Sequence[str]) -> DictConfig:
    """The truth is the model, or what `model=NAME` would be, with the keys under `truth`."""
    own = [word for word in words if re.match(r"[+~]*truth[.=]", word)]
    shared = [word for word in words if word not in own]
    composed = compose(hydra, shared)
    own = [word for word in own if word != "truth=null"]
    if not own and composed.truth is None:
        return composed
    name = next((word[6:] for word in own if word.startswith("truth=")), None)
    if name:
        shared = [word for word in shared if not re.match(r"[+~]*model[.=]", word)]
    try:
        truth = compose(hydra, shared + [word.replace("truth", "model", 1) for word in own]).model
    except UserError as error:
        raise UserError(re.sub(r"\bmodel\b", "truth", str(error))) from error
    composed.truth = OmegaConf.to_container(truth, resolve=True)
    with open_dict(composed):
        composed.hydra.runtime.choices.truth = name
    return composed


def _job(composed: DictConfig, words: tuple[str, ...], folders: list[Path]) -> Job:
    choices = composed.hydra.runtime.choices
    config = {}
    for key in map(str, composed):
        if key not in (*KEYS, "hydra"):  # `+key=` gets past the schema
            raise UserError(f"unknown key {key}; {suggest(key, KEYS)}")
    try:
        for key in (*PARTS, "seed"):
            if (value := composed[key]) is not None:
                is_node = isinstance(value, DictConfig)
                config[key] = (
                    OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
                    if is_node
                    else value
                )
    except OmegaConfBaseException as error:
        raise UserError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    experiment = target("experiment", config.get("experiment"))
    takes = inspect.signature(experiment.run).parameters  # type: ignore[attr-defined]
    for part in ("model", "filter"):
        if (part in config) != (part in takes):
            verb = "takes no" if part in config else "needs a"
            raise UserError(f"experiment={choices['experiment']} {verb} {part}")
    if "truth" in config and "truth" not in takes:
        raise UserError(f"experiment={choices['experiment']} takes no truth with its own model")
    if composed.curves not in CURVES:
        raise UserError(f"curves must be {' or '.join(CURVES)}, not {composed.curves!r}")
    for part in ("experiment", "filter"):
        if isinstance(node := config.get(part), dict):
            node |= {
                key: composed[key] for key in SHORTCUTS if key in node and composed[key] is not None
            }
    names = {group: choices[group] for group in PARTS if choices.get(group)}
    if names.get("model") == "ocean":
        names["size"] = choices["size"]
    places = tuple(str(folder.resolve()) for folder in folders)
    return Job(config, names, words, places, composed.executor, curves=composed.curves)


def _unknown_key(hydra: Any, words: Sequence[str], key: str) -> str:
    parent, _, name = key.rpartition(".")
    known: Any = KEYS
    if parent:
        groups = [word for word in words if word.partition("=")[0] in PARTS]
        known = OmegaConf.select(compose(hydra, groups), parent)
        known = (
            [str(key) for key in known if key != "_target_"]
            if isinstance(known, DictConfig)
            else []
        )
    else:
        groups = [word for word in words if word.partition("=")[0] in PARTS]
        composed = compose(hydra, groups)
        if owners := [part for part in PARTS if name in (composed[part] or {})]:
            return f"unknown key {key}; did you mean {owners[0]}.{name}?"
    return f"unknown key {key}; {suggest(name, known)}"


def _note_unused(words: Sequence[str], jobs: list[Job]) -> None:
    for key in sorted({word.partition("=")[0] for word in words if not word.endswith("=null")}):
        if key in (*SHORTCUTS, "size") and not any(key in job.short for job in jobs):
            print(f"Note: {key} does not apply to these runs, and is ignored.", file=sys.stderr)
