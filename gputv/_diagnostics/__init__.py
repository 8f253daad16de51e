"""What gputv says to its user: errors, warnings and notes."""
