"""The estimators. Each describes what to fit and knows no engine."""
