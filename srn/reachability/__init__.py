"""From a net to its markings and its Markov chain."""
