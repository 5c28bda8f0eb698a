"""The Riemannian EEG decoders, which include the default one.

They classify covariance matrices in the tangent space at a reference covariance (Barachant et al. 2012).
``numpy_step.py`` is the place to start reading.
"""
