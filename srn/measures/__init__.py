"""The measures, each defined once over whatever process a net turns out to be."""
