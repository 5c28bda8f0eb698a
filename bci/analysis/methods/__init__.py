"""The mathematics of the analyses, on arrays whose last axis is time."""
