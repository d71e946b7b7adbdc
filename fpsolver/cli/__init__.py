"""The command line. A command imports its method only when it runs."""
