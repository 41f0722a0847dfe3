"""From positions to the orbit that passes nearest them."""
