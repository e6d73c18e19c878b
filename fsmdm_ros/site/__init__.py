"""Setting up a site: survey, calibration and coverage."""
