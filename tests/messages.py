"""One small input of each kind, written for these tests."""

from sgp4.io import fix_checksum

STATE = [6524.834, 1862.875, 2448.296, -2.901327, 5.533756, 3.976341]
_STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def tle(number="40001", name="TESTSAT", day="032.50000000"):
    one = f"1 {number}U 21007B   26{day}  .00001000  00000-0  20000-4 0  999"
    two = f"2 {number}  97.5000 120.2500 0012345  80.1000 280.2000 15.10000000 1234"
    return "".join(line + "\n" for line in (name, fix_checksum(one), fix_checksum(two)) if line)


def set_lines(epoch="26060.25000000", drag=" 65000-4", number="70123", elements=None, kind="0"):
    """Two lines with right checksums; `elements` is line 2 from the inclination to the motion."""
    elements = elements or " 97.5000 120.0000 0012000  80.0000 280.0000 15.10000000"
    one = f"1 {number}U 25044B   {epoch}  .00001200  00000-0 {drag} {kind}  999"
    return f"{fix_checksum(one)}\n{fix_checksum(f'2 {number} {elements} 1234')}\n"


ECCENTRIC = " 57.0000 120.0000 8000000 190.0000   0.0000  1.25000000"
GEOSTATIONARY = "  0.0100  80.0000 0002000 190.0000  30.0000  1.00270000"


def _metadata(frame):
    return {
        "OBJECT_NAME": "TESTSAT",
        "OBJECT_ID": "2021-007B",
        "CENTER_NAME": "EARTH",
        "REF_FRAME": frame,
        "TIME_SYSTEM": "UTC",
    }


OMM_FIELDS = _metadata("TEME") | {
    "MEAN_ELEMENT_THEORY": "SGP4",
    "EPOCH": "2026-02-01T12:00:00.000000",
    "MEAN_MOTION": "15.1",
    "ECCENTRICITY": ".0012345",
    "INCLINATION": "97.5",
    "RA_OF_ASC_NODE": "120.25",
    "ARG_OF_PERICENTER": "80.1",
    "MEAN_ANOMALY": "280.2",
    "NORAD_CAT_ID": "40001",
    "BSTAR": ".2E-4",
}
OPM_FIELDS = (
    _metadata("EME2000")
    | {"EPOCH": "2026-02-01T12:00:00"}
    | dict(zip(_STATE_KEYS, STATE, strict=True))
)


def kvn(kind, fields):
    lines = "".join(f"{key} = {value}\n" for key, value in fields.items())
    return f"CCSDS_{kind}_VERS = 3.0\nCREATION_DATE =\nORIGINATOR =\nCOMMENT for tests\n{lines}"


def xml(kind, fields):
    tags = "\n".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    inner = f"<header><ORIGINATOR/></header><body><segment>\n{tags}\n</segment></body>"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{kind.lower()}>{inner}</{kind.lower()}>\n'


def json(*objects):
    return (
        "["
        + ",".join("{" + ",".join(f'"{k}":"{v}"' for k, v in o.items()) + "}" for o in objects)
        + "]"
    )


_META = "".join(f"{key} = {value}\n" for key, value in _metadata("EME2000").items())
_NUMBERS = " ".join(map(str, STATE))
_VECTOR = "".join(f"<{key}>{OPM_FIELDS[key]}</{key}>" for key in ("EPOCH", *_STATE_KEYS))

EXAMPLES = {
    "config": (
        "name: TESTSAT\nepoch: 2026-02-01T12:00:00Z\nframe: EME2000\nelements:\n  a: 7000 km\n"
        "  e: 1e-3\n  i: 51.6 deg\n  raan: -30\n  argp: 40\n  mean_anomaly: 50\nspan: 2 rev\n"
    ),
    "state config": f"body: earth\nstate:\n  position: {STATE[:3]}\n  velocity: {STATE[3:]}\n",
    "catalogue": (
        "name,epoch,a,e,i,raan,argp,true_anomaly\n"
        "one,2026-02-01T12:00:00Z,7000.5,0.001,51.6,-30,40,50\n"
        "two,2026-02-02T00:00:00Z,26600,0.74,63.4,10,270,0\n"
    ),
    "tle": tle() + tle("A0002", "OTHER"),
    "omm": kvn("OMM", OMM_FIELDS),
    "omm xml": xml("OMM", OMM_FIELDS),
    "omm json": json(OMM_FIELDS),
    "omm csv": ",".join(OMM_FIELDS) + "\n" + ",".join(OMM_FIELDS.values()) + "\n",
    "opm": kvn("OPM", OPM_FIELDS),
    "opm xml": xml("OPM", OPM_FIELDS),
    "oem": f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{_META}META_STOP\n2026-02-01T12:00:00 {_NUMBERS}\n",
    "oem xml": xml("OEM", _metadata("EME2000") | {"stateVector": _VECTOR}),
}
