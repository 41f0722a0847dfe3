"""Satellite orbits under J2, in closed form, on every conic and inclination.

Units are km, km/s, seconds and degrees. Elements are osculating unless their name says `mean`.
"""

from mainprob._version import __version__
from mainprob.bodies import EARTH, JUPITER, MARS, MOON, SATURN, Body
from mainprob.elements import Elements
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, MainprobWarning, PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation import propagate, time_at_angle
