"""The characteristic function in whitened coordinates: its values, its decay and its tails."""
