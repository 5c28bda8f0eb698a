"""The console's strip on the participant: their code, their earlier days, and the model in use."""
