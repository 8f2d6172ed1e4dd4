"""The default model of TwoPieceBVS: a fit of the mean, and a robust one, blended."""
