"""SGP4 element sets: the sgp4 package's states, and what follows from them."""
