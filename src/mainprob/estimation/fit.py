"""Until the package's table names jobs.fit."""

from mainprob.base.lazy import resolve

fit = resolve("jobs.fit:fit")
