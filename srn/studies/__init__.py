"""Questions that span a whole net or many models: checks, sweeps, sensitivity and bounds."""
