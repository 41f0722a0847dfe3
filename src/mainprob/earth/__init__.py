"""The Earth: its frames and orientation, places on it, the space weather, and its Sun and Moon."""
