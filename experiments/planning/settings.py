"""From `key=value` words to jobs: Hydra composes, and mistakes are named before any work."""

import inspect
import itertools
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from roaf.conf.schema import CURVES, SHORTCUTS
from roaf.experiments.errors import UserError
from roaf.experiments.planning.build import target
from roaf.experiments.planning.composing import ABSENT, Composer, compose, hydra_session, lookup
from roaf.experiments.planning.jobs import PARTS, Job, Version, key_of
from roaf.experiments.planning.own_modules import find_own_modules
from roaf.experiments.planning.versions import digest
from roaf.experiments.planning.words import OwnFiles, Words, quoted, require_few, values_of

__all__ = ["Planner", "compose", "hydra_session", "plan", "planning"]

GROUPS = (*PARTS, "size")


def plan(
    words: Sequence[str], multirun: bool = True, config_dir: Path | None = None, note: bool = True
) -> list[Job]:
    """One job for each distinct combination that `words` and a `+sweep=` file ask for."""
    with planning(words, config_dir) as planner:
        jobs = planner.grid(multirun)
        if multirun and planner.take_sweeps_of_files():
            jobs = planner.grid(multirun)
    if note:
        planner.print_notes(jobs)
    return jobs


@contextmanager
def planning(words: Sequence[str], config_dir: Path | None) -> Iterator["Planner"]:
    kinds = Words.sort(words)
    places = kinds.places()
    folders = [Path.cwd(), *([config_dir] if config_dir else [])]
    folders += [Path(place[7:]) for place in places if place.startswith("file://")]
    find_own_modules([str(folder.resolve()) for folder in folders], targets=())
    with hydra_session(config_dir, places) as hydra:
        yield Planner(hydra, kinds, folders)


class Planner:
    """The jobs of one command. A *cell* is a list of words with one value for each key."""

    def __init__(self, hydra: Any, kinds: Words, folders: list[Path]) -> None:
        self.hydra, self.kinds = hydra, kinds
        self.words: list[str] = []  # a later one replaces an earlier one with the same key
        self.axes: dict[str, list[str]] = {}  # by key, a word for each of its values
        self._files, self._folders = OwnFiles(), folders
        self._versions: dict[Any, Version] = {}
        self._fitted: dict[tuple[tuple[str, ...], str], str | None] = {}
        self._add_first(kinds.settings)
        sizes = [word for word in kinds.settings if re.fullmatch(r"size=\w+", word)]
        for words in [[sweep] for sweep in kinds.sweeps] or [[]] * bool(kinds.sweeper):
            self._add_first(_swept_in(compose(hydra, [*words, *sizes, *kinds.sweeper])))

    @property
    def latest(self) -> dict[str, str]:
        """By key, the word that counts."""
        return {key_of(word): word for word in self.words}

    def grid(self, multirun: bool) -> list[Job]:
        """A job for each combination of values, but none twice."""
        self.axes = {key: values_of(word, self.hydra) for key, word in self.latest.items()}
        swept = [self.latest[key] for key, values in self.axes.items() if len(values) > 1]
        if swept and not (multirun or self.kinds.sweeps):
            raise UserError(f"{swept[0]} asks for several runs: use `roaf run -m`")
        require_few(math.prod(map(len, self.axes.values())), "this sweep")
        name = self.sweep_name() if swept else ""
        jobs: dict[str, Job] = {}
        for cell in itertools.product(*self.axes.values()):
            job = replace(self.job(cell), sweep=name)
            jobs.setdefault(repr((job.names, job.settings, job.config["seed"])), job)
        return list(jobs.values())

    def take_sweeps_of_files(self) -> bool:
        """Add the keys that the chosen YAML files sweep. Returns whether there are any."""
        configs = (each.config for each in self.composer.compositions.values())
        words = dict.fromkeys(word for config in configs for word in _swept_in(config))
        new = [word for word in words if key_of(word) not in self.latest]
        if len(set(map(key_of, new))) < len(new):
            raise UserError(f"the YAML files of one command disagree: {' '.join(new)}")
        if new:
            self._add_first(new)
        return bool(new)

    def sweep_name(self) -> str:
        swept = [key.rpartition(".")[2] for key, values in self.axes.items() if len(values) > 1]
        title = self.kinds.sweeps[0].partition("=")[2] if self.kinds.sweeps else "-".join(swept)
        name = f"{title[:60]}-{digest(sorted(self.words))[:4]}"
        return re.sub(r"[^\w-]", "", name, flags=re.ASCII)

    def job(self, cell: Sequence[str]) -> Job:
        for word in cell:
            if word.startswith("seed=") and not word[5:].isdecimal():
                raise UserError(f"seed must be a whole number of at least 0, not {word[5:]}")
        groups = tuple(word for word in cell if key_of(word) in GROUPS)
        words = [fitted for word in cell if (fitted := self._fit(groups, word))]
        values, choices = self._with_truth(words)
        config = {key: values[key] for key in (*PARTS, "seed") if values.get(key) is not None}
        self._check(config, values, choices["experiment"])
        names = {group: name for group in PARTS if (name := choices.get(group))}
        if names.get("model") == "ocean":
            names["size"] = choices["size"]
        unused = [key for key in SHORTCUTS if not _owners(config, key)]
        return Job(
            config,
            names,
            tuple(word for word in words if key_of(word) not in ("seed", *unused)),
            tuple(self.composer.folders),
            values["executor"],
            curves=values["curves"],
            versions=self._versions,
        )

    def print_notes(self, jobs: Sequence[Job]) -> None:
        """Say which of the words have less effect than they seem to have."""
        notes = [
            f"{word} is replaced by the later {self.latest[key_of(word)]}"
            for word in self.words[-len(self.kinds.settings) :] * bool(self.kinds.settings)
            if word != self.latest[key_of(word)]
        ]
        for key, values in self.axes.items():
            if key != "seed" and values != [f"{key}=null"]:
                notes += _notes_on(key, len(values), jobs)
        for note in notes:
            print(f"Note: {note}.", file=sys.stderr)

    def _add_first(self, words: Sequence[str]) -> None:
        self.words[:0] = [quoted(self._files.named(word)) for word in words]
        folders = [str(folder.resolve()) for folder in self._folders + self._files.folders]
        find_own_modules(folders, targets=())
        shared = [word for word in self.kinds.launcher if key_of(word).startswith("hydra.job.")]
        self.composer = Composer(self.hydra, folders, shared)

    def _fit(self, groups: tuple[str, ...], word: str) -> str | None:
        """The word for the chosen options, or None if its key belongs to other options only."""
        given, _, value = word.partition("=")
        if key_of(word).partition(".")[0] not in PARTS or "." not in given:
            return word
        if (groups, given) not in self._fitted:
            choices = list(itertools.product(*(self.axes[k] for k in self.axes if k in GROUPS)))
            fitted: str | None = given
            if len(choices) > 1 and any(self._spelling(other, given) for other in choices):
                fitted = self._spelling(groups, given)
            self._fitted[groups, given] = fitted
        fitted = self._fitted[groups, given]
        return fitted and f"{fitted}={value}"

    def _spelling(self, groups: Sequence[str], given: str) -> str | None:
        """The key as these options take it, with a + if only their class has it, or else None."""
        part, name, *deeper = key_of(given).split(".")
        others = [word for word in groups if key_of(word) != "truth"]
        truths = [word for word in groups if word not in others and word != "truth=null"]
        tree = self.composer.composed(others).tree
        if part == "truth":
            model = self.composer.composed(_as_model(others, truths)).tree["model"]
            tree = {"truth": (model or {}) | (tree["truth"] or {})}
        if lookup(tree, key_of(given)) is not ABSENT:
            return given
        added = given.startswith("+")
        if (added or not deeper) and self.composer.takes(part, tree[part], name):
            return given if added else f"+{given}"
        return None

    def _with_truth(self, words: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The truth is the model, or what `model=NAME` would be, with the keys under `truth`."""
        own = [word for word in words if key_of(word).partition(".")[0] == "truth"]
        others = [word for word in words if word not in own]
        values, choices = self.composer.resolved(others)
        name = next((word[6:] for word in own if word.startswith("truth=")), None)
        if name == "null":
            own, name, values["truth"] = [word for word in own if word != "truth=null"], None, None
        if values["truth"] is not None and not name:  # a YAML file has given it
            added = [re.sub(r"^\+*(?=truth)", "++", word) for word in own]
            truth = self.composer.resolved(others + added)[0]["truth"]
            if isinstance(truth, dict) and "_target_" not in truth:
                truth = OmegaConf.to_container(OmegaConf.merge(values["model"] or {}, truth))
            values["truth"] = truth
        elif own:
            try:
                values["truth"] = self.composer.resolved(_as_model(others, own))[0]["model"]
            except UserError as error:
                raise UserError(re.sub(r"\bmodel\b", "truth", str(error))) from error
        return values, choices | {"truth": name}

    def _check(self, config: dict[str, Any], values: dict[str, Any], name: str) -> None:
        node = config.get("experiment")
        if isinstance(node, dict):
            find_own_modules(self.composer.folders, [str(node.get("_target_"))])
        takes = inspect.signature(target("experiment", node).run).parameters  # type: ignore[attr-defined]
        for part in ("model", "filter"):
            if (part in config) != (part in takes):
                verb = "takes no" if part in config else "needs a"
                raise UserError(f"experiment={name} {verb} {part}")
        if "truth" in config and "truth" not in takes:
            raise UserError(f"experiment={name} takes no truth with its own model")
        if values["curves"] not in CURVES:
            raise UserError(f"curves must be {' or '.join(CURVES)}, not {values['curves']!r}")
        for key in (key for key in SHORTCUTS if values[key] is not None):
            for part in _owners(config, key):
                if len(self.axes.get(f"{part}.{key}", ())) > 1:
                    raise UserError(f"{key} would replace the swept {part}.{key}; give only one")


def _swept_in(config: Any) -> list[str]:
    params = OmegaConf.select(config, "hydra.sweeper.params") or {}
    return [f"{key}={value}" for key, value in params.items()]


def _as_model(others: Sequence[str], own: Sequence[str]) -> list[str]:
    """The words that make the model what the words under `truth` ask of the truth."""
    own = [word.replace("truth", "model", 1) for word in own]
    keys = set(map(key_of, own))
    if "model" in keys:
        others = [word for word in others if key_of(word).partition(".")[0] != "model"]
    return [*(word for word in others if key_of(word) not in keys), *own]


def _owners(config: dict[str, Any], shortcut: str) -> list[str]:
    parts = "experiment", "filter"
    return [part for part in parts if lookup(config, f"{part}.{shortcut}") is not ABSENT]


def _notes_on(key: str, count: int, jobs: Sequence[Job]) -> list[str]:
    """Where a key that was given `count` values has no effect."""
    given = [next((word for word in job.overrides if key_of(word) == key), None) for job in jobs]
    if not any(given) or (key == "size" and not any("size" in job.names for job in jobs)):
        return [f"{key} does not apply to these runs, and is ignored"]
    notes = []
    if without := [job for job, word in zip(jobs, given, strict=True) if not word]:
        part = key.partition(".")[0].replace("truth", "model") if "." in key else "filter"
        names = dict.fromkeys(job.names.get(part, job.names["experiment"]) for job in without)
        notes.append(f"{key} does not apply to {', '.join(names)}")
    if len(set(given) - {None}) < count:
        notes.append(f"some values of {key} give the same run, which is made once")
    part, _, name = key.partition(".")
    if name in SHORTCUTS and part != "model" and name in map(key_of, jobs[0].overrides):
        notes.append(f"{key} is replaced by {name}")
    return notes
