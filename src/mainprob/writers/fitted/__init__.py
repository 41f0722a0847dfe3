"""A fitted orbit as a file. Each format is a function of the outcome and some comments."""

FORMATS = {
    "config": "writers.fitted.config:config_text",
    "opm": "writers.fitted.messages:opm_text",
    "tle": "writers.fitted.tle:tle_text",
    "omm": "writers.fitted.messages:omm_text",
}
SUFFIXES = {".yaml": "config", ".yml": "config", ".opm": "opm", ".tle": "tle", ".omm": "omm"}
ELEMENT_SETS = ("tle", "omm")
