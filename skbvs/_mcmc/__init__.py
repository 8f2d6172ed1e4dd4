"""Run Markov chains: their random streams, their workers and their errors."""
