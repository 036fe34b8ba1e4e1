"""Diagrams of nets, reachability graphs and chains, written as DOT and laid out by Graphviz."""
