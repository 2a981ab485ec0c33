"""The wiring: the command line, the research harness, and the work on users' files."""

import sys

from roaf.experiments.moved import OldPaths

__all__: list[str] = []

sys.meta_path.append(OldPaths())
