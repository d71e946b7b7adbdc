"""The Dedalus engine. This package and ``problem`` can be imported without Dedalus."""
