"""The reports of ``bci analyze``: a module of figures for each analysis, and the page around them."""
