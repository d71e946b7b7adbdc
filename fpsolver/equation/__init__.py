"""The discretised equation: its terms, its operator, its bases and its states."""
