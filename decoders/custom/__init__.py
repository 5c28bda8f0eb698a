"""Branches with features or a classifier of the user's own, as a ``decoders.designs.BranchDesign`` describes them."""
