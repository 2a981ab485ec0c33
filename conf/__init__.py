"""Hydra configuration: YAML files, and the schema that they are checked against."""

from importlib.resources import files

__all__: list[str] = []


def options(group: str) -> list[str]:
    """The names of a config group's files."""
    return sorted(
        file.name.removesuffix(".yaml") for file in (files("roaf.conf") / group).iterdir()
    )
