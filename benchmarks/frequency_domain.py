"""How well a planted change of absorption is recovered from amplitude and phase. The tests use the model too.

The light is worked out by another route than the decoder's: a Hankel transform of the diffusion equation, with the
exact Robin boundary in place of an image source, absorption in the diffusion constant, and Groenhuis's reflection.
"""

from decoders.core.settings import DEFAULT_MODULATION_MHZ
from tests.support.references.frequency_domain import worst_error

if __name__ == "__main__":
    for mhz in (110.0, DEFAULT_MODULATION_MHZ):
        print(f"{mhz:g} MHz:", ", ".join(f"{mm} mm {worst_error(mm, mhz):.2%}" for mm in (20, 25, 30, 35, 40)))
    for tissue in (0.8, 1.25):
        error = worst_error(30, DEFAULT_MODULATION_MHZ, tissue)
        print(f"Tissue that absorbs {tissue} times as much as assumed, 30 mm: {error:.2%}")
