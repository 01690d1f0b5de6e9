"""What the fits and the analyses both measure on frames."""
