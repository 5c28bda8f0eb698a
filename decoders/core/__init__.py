"""What every branch of a decoder shares: hops, evidence, the linear classifier, fusion and trials."""
