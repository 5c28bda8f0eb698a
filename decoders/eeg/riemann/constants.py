"""The constants of the Riemannian front end.

They belong to the model format: a stored classifier expects features that were made with them.
"""

SHRINKAGE = 0.05  # this share of its mean eigenvalue is added to the reference, so that whitening lifts no noise
FLOOR = 0.2  # is added to a whitened window's eigenvalues, since it has fewer independent samples than dimensions

# A window's level is its power once whitened, over the reference's power once whitened.
MAX_LEVEL = 25.0  # above this level, or below its inverse, a window is unlike anything known
MAX_LEVEL_NEW_PERSON = 2500.0  # the same limit for adapting a reference that comes from other people
MAX_LEVEL_IN_UPDATE = 4.0  # a window is scaled down to this level before it moves the reference

# Electrodes that have come off give noise that the channels do not share, and whitening lifts that.
MIN_SHARED = 0.15  # a window's power against the reference's, over its level. EEG has 0.25 and more
MIN_POWER = 0.25  # of the reference's: a window that has less, and shares too little, is never adapted to

# Bridged electrodes give a single signal.
MIN_SPREAD = 0.005  # the share of the whitened power that has to lie outside its largest direction
MIN_SIZE_FOR_SPREAD = 4  # components; a smaller view is not tested for it

# Seconds of a new person's signal in a reference that comes from other people.
SETTLING_SECONDS = 3.0  # before any decision
NEW_PERSON_SECONDS = 60.0  # before MAX_LEVEL holds for adapting too
