"""Five known results of the Kuramoto model, and what drifting frequencies do to them."""
