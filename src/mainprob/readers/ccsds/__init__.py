"""CCSDS orbit data messages, in keyword form or XML."""
