"""`roaf bench`: roaf beside its peers, on the same input, in one run."""

__all__: list[str] = []
