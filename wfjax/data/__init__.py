"""Files and frames to a validated Portfolio. Only this package knows layouts and calendars."""
