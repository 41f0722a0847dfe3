"""SGP4 element sets: TLEs and OMMs."""
