"""The families of errors, and the contract through which the sampler uses them."""
