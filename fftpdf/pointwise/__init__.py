"""The density at single points, with a relative error, for any number of lags."""
