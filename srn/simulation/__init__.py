"""The same measures by sampling runs of the net, with no state space."""
