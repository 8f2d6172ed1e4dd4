"""What follows from posterior draws: predictions, credible sets and the sandwich."""
