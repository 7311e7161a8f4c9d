"""What each model is: feature tables, rules, timing and procedures."""
