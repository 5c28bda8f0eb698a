"""The disclaimer and the explanations that go with every bedside result."""

DISCLAIMER = (
    "This is research software, not a medical device. Its result must not be the sole basis for any decision on care."
)
UNCHECKED = "Without the checks, a misunderstood instruction or swapped classes can turn every yes into a no."
# What each verdict of an assessment does and does not show.
MEANINGS = {
    "detected": "The signals differed with the command more than the order of the trials can explain. "
    "That does not show that the person can communicate, or consent.",
    "not detected": "This is no evidence of unawareness. Many healthy people give no detectable response, and sleep, "
    "hearing, language, medication and signal quality can each hide one. Repeat it on other days.",
    "insufficient data": "These recordings cannot show command following either way. "
    "This is no evidence of unawareness.",
}
