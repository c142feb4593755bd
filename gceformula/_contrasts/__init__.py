"""What a win is, and each person's wins and losses. Arrays only."""
