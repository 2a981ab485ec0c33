"""The wiring: command line, experiments, tracking and figures."""

__all__: list[str] = []
