"""What the estimators share: validation, scaling, parallel runs and prediction."""
