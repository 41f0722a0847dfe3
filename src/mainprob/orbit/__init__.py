"""The orbit that users hold, its checks, and the rule for which orbits are one object."""
