"""What all ephemeris files share, once their own reader has listed their states."""
