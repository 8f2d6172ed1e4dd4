"""One model's mode and integral, and enumeration: the methods of the paper."""
