"""What has changed in a filter since its last step or its start: noticed, saved and restored."""

import pickle
import warnings
from dataclasses import fields
from operator import attrgetter, is_not
from typing import Any

import numpy as np

from roaf.estimator.filters.state import Arrays, from_json, pack, savable, to_json, unpack

CARRIED = "carried/"  # marks what a model holds for its members, in a filter's state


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


class Watcher:
    """Watches a filter, its `owner`, whose settings are the arguments of its dataclass."""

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

    def state(self, owner: Any) -> Arrays:
        values = {name: attrgetter(name)(owner) for name in owner._saved_names()}
        for name in self.changed_since_start(owner):
            if savable(value := getattr(owner, name)):
                values[name] = value
            else:
                warnings.warn(f"{name} has changed to what cannot be saved", stacklevel=3)
        if (lineage := owner.dynamics.lineage) is not None:
            values |= {CARRIED + name: value for name, value in lineage.state().items()}
        return pack(values) | {"rng": np.array(to_json(owner.rng.bit_generator.state))}

    def restore(self, owner: Any, state: Arrays) -> None:
        version, values = unpack(state)
        if np.shape(values.get("states", owner.states))[-1] != owner.dynamics.n:
            raise ValueError(f"this state is not one of {owner.dynamics.n} variables")
        carried = [name for name in values if name.startswith(CARRIED)]
        carried_state = {name.removeprefix(CARRIED): values.pop(name) for name in carried}
        if owner.dynamics.lineage is not None:
            owner.dynamics.lineage.restore(carried_state)
        if version > 1:  # it is complete, so what it lacks had not happened yet
            self._rewind(owner, keep=set(values))
        for name in values.keys() & self.names:
            setattr(owner, name, values.pop(name))
        owner._catch_up()
        for key, value in values.items():
            part, _, name = key.rpartition(".")
            if key == "rng":
                owner.rng.bit_generator.state = from_json(value)
            else:
                setattr(attrgetter(part)(owner) if part else owner, name, value)

    def _rewind(self, owner: Any, keep: set[str]) -> None:
        """Undo the changes of settings, and drop the public data, that are not named in `keep`."""
        for name in set(self.changed_since_start(owner)) - keep:
            setattr(owner, name, self._first[name].value())
        if "SAVED" not in vars(type(owner)):
            for name in set(owner._saved_names()) - keep:
                vars(owner).pop(name, None)
