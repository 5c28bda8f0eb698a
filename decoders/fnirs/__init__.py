"""The front end of fNIRS, from light intensity to haemoglobin features, and how it is fitted."""
