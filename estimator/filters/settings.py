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

    def catch_up(self, owner: Any) -> None:
        """Check the settings that have been replaced, and let the owner follow them."""
        current = self._read(owner)
        if not any(map(is_not, current, self._followed)):  # quick enough for every step
            return
        owner._check_settings()
        owner.check(owner.dynamics)
        before = {
            name: old
            for name, old, new in zip(self.names, self._followed, current, strict=False)
            if old is not new and not Snapshot(old).matches(new)
        }
        with owner._offline():
            owner._follow_settings(before)
        self._followed = self._read(owner)

    def saved_names(self, owner: Any) -> list[str]:
        """Those in the `SAVED` of its classes. If its own has none, all its public data too."""
        names = [name for kind in type(owner).__mro__ for name in vars(kind).get("SAVED", ())]
        if "SAVED" not in vars(type(owner)):
            names += [
                name
                for name, value in vars(owner).items()
                if name[0] != "_" and name not in self.names
                if value is not owner.rng and savable(value)
            ]
        return list(dict.fromkeys(names + owner._saved_parts()))

    def changed_since_start(self, owner: Any) -> list[str]:
        return [name for name in self.names if not self._first[name].matches(getattr(owner, name))]

    def state(self, owner: Any) -> Arrays:
        values = {name: attrgetter(name)(owner) for name in self.saved_names(owner)}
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
        self.catch_up(owner)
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
            for name in set(self.saved_names(owner)) - keep:
                vars(owner).pop(name, None)
