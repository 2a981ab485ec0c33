"""Noticing that a filter's settings have changed, since its last step or since its start."""

import pickle
from dataclasses import fields
from operator import attrgetter, is_not
from typing import Any

from roaf.estimator.filters.state import savable


class Snapshot:
    """A value as it was. Plain data is copied, so a change in place shows too."""

    def __init__(self, value: Any) -> None:
        self._pickled = pickle.dumps(value) if savable(value) else None
        self._object = value if self._pickled is None else None

    def matches(self, value: Any) -> bool:
        if self._pickled is None:
            return value is self._object
        return savable(value) and pickle.dumps(value) == self._pickled

    def value(self) -> Any:
        return self._object if self._pickled is None else pickle.loads(self._pickled)


class Settings:
    """Watches the arguments of a dataclass."""

    def __init__(self, owner: Any) -> None:
        self.names = [setting.name for setting in fields(owner) if setting.init]
        self._read = attrgetter(*self.names, self.names[0])  # a tuple, even for one name
        self._followed = self._read(owner)
        self._first = {name: Snapshot(getattr(owner, name)) for name in self.names}

    def replaced(self, owner: Any) -> bool:
        """A check that is quick enough for every step."""
        return any(map(is_not, self._read(owner), self._followed))

    def earlier_values(self, owner: Any) -> dict[str, Any]:
        """What the settings that differ now were at the last `follow`."""
        earlier = dict(zip(self.names, self._followed, strict=False))
        return {
            name: value
            for name, value in earlier.items()
            if value is not getattr(owner, name)
            and not Snapshot(value).matches(getattr(owner, name))
        }

    def follow(self, owner: Any) -> None:
        self._followed = self._read(owner)

    def changed_since_start(self, owner: Any) -> list[str]:
        return [name for name in self.names if not self._first[name].matches(getattr(owner, name))]

    def first_value(self, name: str) -> Any:
        return self._first[name].value()
