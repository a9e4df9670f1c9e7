"""Whole experiments: the demonstration, tuning, bank coverage and the injection study."""
