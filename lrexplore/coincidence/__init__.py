"""From triggers to candidates, time slides and the record of noise triggers."""
