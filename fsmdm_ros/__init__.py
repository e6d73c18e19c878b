"""Range localization that stays right when many of the ranges are wrong."""
