"""Reference points, forecasts and catch advice, for any fit."""
