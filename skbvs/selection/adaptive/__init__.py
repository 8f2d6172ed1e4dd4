"""The default model of TwoPieceBVS: its mean, its spread, and its choice of errors."""
