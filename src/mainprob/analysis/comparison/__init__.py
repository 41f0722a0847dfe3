"""How far each method is from a reference, and for how long it holds."""
