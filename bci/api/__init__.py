"""The functions that ``bci`` exports, one for each command. The work is done in the layers below.

``train`` is in ``bci.training.train``, because sessions call it too.
"""
