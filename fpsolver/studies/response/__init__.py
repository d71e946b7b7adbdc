"""The response of a population to a pulse, against the phase at which it is given."""
