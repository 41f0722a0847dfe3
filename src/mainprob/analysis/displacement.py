"""Small changes of a state, chosen so that differences between the orbits give good partials.

A change of energy changes the period, so its effect grows with every revolution and soon dwarfs
the others. It gets a direction and a step of its own, and the other five leave the energy alone.
"""

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats


def directions(states: Floats, mu: float) -> Floats:
    """Six rows for each state, each about as large as the state. The first changes the energy."""
    r = length(states[..., :3])[..., None]
    units = np.repeat(np.concatenate([r, np.sqrt(mu / r)], axis=-1), 3, axis=-1)
    basis = np.linalg.qr((_energy_gradient(states, mu) * units)[..., None], "complete").Q
    return np.asarray(np.swapaxes(basis, -1, -2) * units[..., None, :])


def displaced(state: Floats, changes: Floats, mu: float) -> Floats:
    """The state plus each change, at the speed that makes the change of energy linear in it."""
    moved = state + changes
    position, velocity = moved[..., :3], moved[..., 3:]
    energy = state[3:] @ state[3:] / 2 - mu / length(state[:3])
    energy = energy + changes @ _energy_gradient(state, mu)
    ratio = 2 * (energy + mu / length(position)) / np.vecdot(velocity, velocity)
    velocity *= np.sqrt(np.clip(ratio, 0.25, 4.0))[..., None]
    return moved


def local_axes(position: Floats, velocity: Floats) -> Floats:
    """The radial, along-track and cross-track directions, as the rows of a matrix."""
    radial = position / length(position)[..., None]
    normal = np.cross(position, velocity)
    normal /= np.maximum(length(normal), 1e-300)[..., None]
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def local_parts(vectors: Floats, position: Floats, velocity: Floats) -> Floats:
    """Along the `local_axes` of each state."""
    return np.asarray(np.vecdot(local_axes(position, velocity), vectors[..., None, :]))


def _energy_gradient(states: Floats, mu: float) -> Floats:
    position = states[..., :3]
    pull = position * (mu / length(position) ** 3)[..., None]
    return np.concatenate([pull, states[..., 3:]], axis=-1)
