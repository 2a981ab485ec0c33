"""MkDocs reads the source without running it, and would miss the arguments that `takes` adds."""

from typing import Any

import griffe


class DeclaredOptions(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **others: Any) -> None:
        if func.docstring and any(
            each.callable_path.endswith(".takes") for each in func.decorators
        ):
            func.docstring.value = griffe.dynamic_import(func.path).__doc__
