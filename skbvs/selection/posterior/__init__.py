"""What a search returns: probabilities, draws, and the most probable models."""
