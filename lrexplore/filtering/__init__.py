"""From whitened data to triggers: the matched filter and both ξ²."""
