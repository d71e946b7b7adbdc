"""The results of Rougemont and Naef, reproduced. docs/paper.md says what they show."""
