"""A state as receivers and people head it: ecef_x, r_ITRF_x, pos_x_m, Vel X (m/s)."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from mainprob.base.names import Frame
from mainprob.readers.times.headings import words_of

_FRAMES: dict[str, Frame | None] = {
    "ecef": "ITRF", "ecf": "ITRF", "ecr": "ITRF", "itrf": "ITRF", "itrs": "ITRF", "wgs": "ITRF",
    "fixed": "ITRF", "gcrf": "GCRF", "gcrs": "GCRF", "icrf": "GCRF", "j2000": "EME2000",
    "j2k": "EME2000", "eme2000": "EME2000", "teme": "TEME", "tod": "TOD",
    "eci": None, "inertial": None,  # some inertial frame
}  # fmt: skip
_KINDS = {"position": "", "pos": "", "r": "", "p": "", "velocity": "v", "vel": "v", "v": "v"}
_KINDS |= {"dot": "v"}
_LENGTHS = {"km": Fraction(1), "m": Fraction(1, 10**3), "cm": Fraction(1, 10**5)}
_LENGTHS |= {"mm": Fraction(1, 10**6), "dm": Fraction(1, 10**4)}
_UNIT = re.compile(r"(?<= )(km|[cmd]?m)( ?(?:per |p)?s(?:ec)?(?: 1)?)?$")
_PART = re.compile("|".join([*sorted([*_FRAMES, *_KINDS], key=len, reverse=True), "[xyz]"]))
_WHOSE = {"gps", "gnss", "nav", "sat", "satellite", "sc", "spacecraft", "earth", "fix", "orbit"}
# Words that make it another vector than the spacecraft's own state.
_OTHERS = re.compile(
    r"sig|std|sd$|var|cov|err|unc|res|acc|delta|diff|rel|sun|moon|mag|gyr|ang|rate|tar|site|sta$"
    r"|station|body|lvlh|rtn|ned|enu|quat|dop|unit|dir"
)
_SIGMA = re.compile(
    r"(?:gps |gnss )?(?:pos(?:ition)? )?(?:([xyz]) )?(?:sigma|std)(?: pos(?:ition)?)?(?: ([xyz]))?"
)


class Component(NamedTuple):
    key: str  # as vx
    size: Fraction | None  # of the unit, if one is named
    frame_word: str
    source: tuple[str, ...]  # the other words, which tell one vector from another

    @property
    def frame(self) -> Frame | None:
        return _FRAMES.get(self.frame_word)


def state_columns(titles: Sequence[str], has_position: bool) -> dict[int, Component]:
    """Of the first whole position, unless there is one already, and of a velocity in its frame."""
    vectors: dict[tuple[object, ...], dict[int, Component]] = {}
    for number, title in enumerate(titles):
        if found := component(title):
            vectors.setdefault((len(found.key), *found[2:]), {})[number] = found
    whole = [
        (next(iter(one.values())), one)
        for one in vectors.values()
        if sorted(part.key[-1] for part in one.values()) == ["x", "y", "z"]
    ]
    whole.sort(key=lambda pair: len({*pair[0].source} - _WHOSE))
    position = next((pair for pair in whole if len(pair[0].key) == 1), None)
    if position is None and not has_position:
        return {}
    own = Component("x", None, "", ()) if has_position or position is None else position[0]
    velocities = [
        pair
        for pair in whole
        if len(pair[0].key) == 2
        and (not (pair[0].frame_word and own.frame_word) or pair[0].frame == own.frame)
    ]
    velocities.sort(
        key=lambda pair: (pair[0].frame_word != own.frame_word, pair[0].source != own.source)
    )
    chosen = ([] if has_position or position is None else [position]) + velocities[:1]
    return {number: part for _, one in chosen for number, part in one.items()}


def component(title: str) -> Component | None:
    text, size, per_second = _without_unit(title)
    parts, source = [], []
    for word in re.sub(r"(itr[fs]|icrf|wgs) ?\d+", r"\1", text).split():
        pieces = _PART.findall(word)
        if "".join(pieces) == word:
            parts += pieces
        else:
            source.append(word)
    axes, frames = [p for p in parts if p in "xyz"], [p for p in parts if p in _FRAMES]
    kinds = {_KINDS[p] for p in parts if p in _KINDS}
    is_named = bool(frames) or any(p.startswith(("pos", "vel")) for p in parts)
    if len(axes) != 1 or len(frames) > 1 or any(map(_OTHERS.match, source)):
        return None
    # A last word that is unknown may be a unit.
    if {*source} - _WHOSE and (not is_named or text.split()[-1] in {*source} - _WHOSE):
        return None
    is_velocity = "v" in kinds or (per_second and not kinds)
    if size is not None and per_second != is_velocity:
        return None
    return Component("v" * is_velocity + axes[0], size, "".join(frames), tuple(source))


def sigma_column(title: str) -> tuple[str, Fraction | None] | None:
    """The key and the unit of sigma_m, pos_std (km) or sigma_x_m."""
    text, size, per_second = _without_unit(title)
    match = None if per_second else _SIGMA.fullmatch(text)
    return (f"sigma{match[1] or match[2] or ''}", size) if match else None


def _without_unit(title: str) -> tuple[str, Fraction | None, bool]:
    """Its other words, the size of its unit of length, and whether that is for each second."""
    text = " ".join(words_of(title))
    text = re.sub(r"(?<= )(k)?(ilo)?met(er|re)s?\b", r"\1m", text).replace(" second", " s")
    if not (unit := _UNIT.search(text)):
        return text, None, False
    return text[: unit.start()].strip(), _LENGTHS[unit[1]], bool(unit[2])
