"""Which orbits of the inputs are one and the same object."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainprob.analysis.approaches.fleet import Fleet
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.orbit import Orbit
from mainprob.orbit.identity import catalogue_number, name_key

_NO_NUMBER = 99999  # what a made-up element set is given, if not 0
_LIKE_MOMENTUM = 0.02  # two orbits of one name are one object only if theirs agree this well

Label = tuple[str, object]


def identities(fleets: Sequence[Fleet]) -> Ints:
    """For each orbit of each input in turn, the first that is the same object.

    A catalogue number decides. Where either has none, they are one object if they come from two
    inputs and share a designator, or a name and a plane, or have no name but the same state.
    """
    numbers = [number for fleet in fleets for number in _numbers(fleet.orbit)]
    first_with: dict[int, int] = {}
    same = [
        first_with.setdefault(number, at) if number else at for at, number in enumerate(numbers)
    ]
    if len(fleets) == 1 or all(numbers):
        return np.array(same)
    momentum = np.concatenate([_momenta(fleet) for fleet in fleets])
    owner = np.repeat(np.arange(len(fleets)), [fleet.orbit.size for fleet in fleets])

    def are_one(at: int, match: int, kind: str) -> bool:
        if owner[at] == owner[match] or (numbers[at] and numbers[match]):
            return False
        apart = np.linalg.norm(momentum[at] - momentum[match]) / np.linalg.norm(momentum[at])
        return kind != "name" or bool(apart < _LIKE_MOMENTUM)

    first_labelled: dict[Label, int] = {}
    for at, labels in enumerate(own for fleet in fleets for own in _labels(fleet.orbit)):
        for label in labels:
            if are_one(at, match := first_labelled.setdefault(label, at), label[0]):
                same[max(same[at], same[match])] = same[at] = min(same[at], same[match])
    return np.array(same)[same]


def _numbers(orbit: Orbit) -> list[int]:
    """0 for none."""
    if orbit.metadata.number is None:
        return [0] * orbit.size
    values = map(catalogue_number, np.ravel(orbit.metadata.number).tolist())
    return [value if value and value != _NO_NUMBER else 0 for value in values]


def _labels(orbit: Orbit) -> list[list[Label]]:
    def keys(column: Any) -> list[str]:
        texts = np.broadcast_to("" if column is None else column, orbit.size).tolist()
        return ["" if key == "unknown" else key for key in map(name_key, texts)]

    states = zip(*(np.ravel(field).tolist() for field in orbit.conic), strict=True)
    labels: list[list[Label]] = [
        [("name", name) if name else ("state", state)]
        for name, state in zip(keys(orbit.name), states, strict=True)
    ]
    for own, designator in zip(labels, keys(orbit.metadata.designator), strict=True):
        own += [("designator", designator)] if designator else []
    return labels


def _momenta(fleet: Fleet) -> Floats:
    """Over √μ, at the start of the screening, with J2's first-order drift of the node."""
    orbit, conic = fleet.orbit, fleet.orbit.conic
    node = conic.raan - orbit.J * orbit.mean_motion * conic.c * fleet.since_epoch
    normal = np.broadcast_arrays(conic.s * np.sin(node), -conic.s * np.cos(node), conic.c)
    return np.transpose(np.sqrt(conic.p) * np.array(normal))


def least_of_each(groups: Ints, *keys: NDArray[Any]) -> Mask:
    """The member of each group that comes first by these keys."""
    order = np.lexsort((*keys[::-1], groups))
    is_least = np.zeros(len(groups), bool)
    is_least[order[np.unique(groups[order], return_index=True)[1]]] = True
    return is_least
