"""The fast matched filter, which `lrexplore.filtering.reference` is the plain form of."""
