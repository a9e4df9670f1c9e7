"""The factors of P(… | noise), the denominator of the likelihood ratio."""
