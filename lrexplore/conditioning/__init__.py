"""From strain to whitened data: the spectrum, the usable band, whitening and gating."""
