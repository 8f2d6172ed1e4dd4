"""Markov chains over models, for any likelihood and any prior."""
