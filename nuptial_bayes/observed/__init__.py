"""What the data show with no model: schedules, and the indicators of DHS reports."""
