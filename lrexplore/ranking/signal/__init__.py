"""The factors of P(… | signal), the numerator of the likelihood ratio."""
