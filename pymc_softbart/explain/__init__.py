"""What each predictor contributes to a fitted term."""
