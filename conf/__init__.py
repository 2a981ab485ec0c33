"""Hydra configuration: YAML files, and the schema that they are checked against."""

__all__: list[str] = []
