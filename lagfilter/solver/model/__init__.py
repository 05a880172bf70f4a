"""A request checked and turned into numbers: coefficients that can be evaluated, on times counted from t₀."""
