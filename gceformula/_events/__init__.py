"""From one row for each event to one row for each person."""
