"""Functions fitted from inputs to a target: linear, GARCH, MLP and RBF."""
