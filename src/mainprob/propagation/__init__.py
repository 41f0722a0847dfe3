"""The methods behind one interface, their ranges, and the times of a run."""
