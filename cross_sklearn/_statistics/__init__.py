"""What all models share: known entries, scales, outliers, folds, stacking and calibration."""
