"""Running a SIMD kernel where numba can compile it, and its NumPy twin where it cannot.

The SIMD kernels need numba's private API (see ``simd.py``), which any release may change. So no module that uses
``simd.py`` is imported before a front end first runs, and then only through ``SimdOrNumpy``.
"""

import logging
from collections.abc import Callable
from typing import ClassVar

from decoders.kernels.jit import NO_SIMD, is_simd_turned_off

Step = Callable[..., None]  # takes a chunk, keeps its own state, and writes into arrays that it is given


class SimdOrNumpy:
    """One step of a front end, run by its SIMD kernel or else by its NumPy twin. Call ``run``.

    The first call chooses. The kernel is imported and compiled in that call, before it has touched any state, so the
    twin can take the same chunk. After one failure, the whole process keeps to the twins.
    """

    has_fallen_back: ClassVar[bool] = False

    def __init__(self, make_simd: Callable[[], Step], make_numpy: Callable[[], Step]) -> None:
        """``make_simd`` has to import its kernel itself."""
        self._make_simd = make_simd
        self._make_numpy = make_numpy
        self.run: Step = self._choose_and_run

    def _choose_and_run(self, *arguments: object) -> None:
        reason = f"{NO_SIMD} is set"
        if not (is_simd_turned_off() or SimdOrNumpy.has_fallen_back):
            try:
                self._start(self._make_simd(), arguments)
                return
            except ZeroDivisionError:  # the one error of a kernel that is running, and so has changed its state
                raise
            except Exception as error:  # a private API may change in any way
                reason = f"this version of numba cannot compile the fast kernels ({type(error).__name__})"
        # If the chunk itself was at fault, this raises too, and numba is not blamed.
        self._start(self._make_numpy(), arguments)
        if not SimdOrNumpy.has_fallen_back:
            SimdOrNumpy.has_fallen_back = True
            logging.getLogger("bci").warning("EEG is decoded with plain NumPy, which is slower, because %s.", reason)

    def _start(self, step: Step, arguments: tuple[object, ...]) -> None:
        step(*arguments)
        self.run = step
