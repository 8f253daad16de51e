"""Every constant of the noise model and of its trials that was chosen by measurement.

``python -m bench.fit_noise`` fits them again, and prints this record. Sizes of patches and samples are not
here: they trade speed against precision, and stand beside the code that cuts them.
"""

from __future__ import annotations

import math
from typing import NamedTuple


class Signs(NamedTuple):
    """What tells structure from noise in the quiet patches. Each is near 0 for even, Gaussian noise."""

    skew: float  # of the values: stars, dots and print lie to one side of their ground
    kurtosis: float  # of the values: codes and bars have two levels, and sparse points have long tails
    edges: float  # the kurtosis of the steps between neighbours, which in a drawing are nothing or large
    gaps: float  # between faint strokes there are flat gaps, where only white noise is left
    peaks: float  # fringes and lattices put their power in a few frequencies
    band: float  # power that rises with frequency, as in a pattern with one spacing
    softness: float  # noise leaves many patches equally quiet, and texture has no such floor
    texture: float  # the same for what they have above white noise
    power_law: float  # scenes have ever more power at coarser scales, and noise levels off
    steepness: float  # and a blurred scene falls steeply at every scale


class Constants(NamedTuple):
    # --- The white floor ---
    # A level of brightness may have this many times the variance that a straight line through the others
    # allows. Photon noise follows such a line, and a level that holds only edges stands far above it.
    floor_slack: float = 1.75
    # A level with this much more doubt than the surest one only follows its neighbours.
    looser: float = 0.25
    # Bright points on a dark ground are photons only if the means of patches vary this many times more than
    # by chance. Scattered dots give 1 to 4, and the dimmest real micrographs 60.
    least_picture: float = 12.0
    # A bound that no second view confirms is partly scene. It loses this share for each unit of doubt.
    discount: float = 1.7
    # Doubt times the floor's share of the image's span, at which nothing is left of it. Strong noise is easy
    # to confirm, so a strong floor that is in doubt is a fine pattern.
    most_doubt: float = 0.025

    # --- The quiet patches ---
    # As `floor_slack`, but wider: a camera's tone curve and a CT scanner's rays bend the line.
    quiet_slack: float = 2.5
    # Grain counts as white while its middle and fine power vary by under half of this, as a logarithm, and
    # not at all beyond this. It may then raise the floor, but is structure if over `most_raised` times that.
    flat_hump: float = 0.7
    most_raised: float = 1.8
    # It stops raising the floor over this range of the sign `texture`. Speckle and micrographs stay below
    # 0.35, the streaks of CT reach 0.6, and photographs have 0.8 to 2.3.
    uneven_texture: tuple[float, float] = (0.6, 1.0)
    # From this value of that sign, the finest frequencies hold some of the texture: this share of the excess
    # that the middle ones have, and at most this share of their own power. That needs a hump in this range.
    textured: float = 0.1
    texture_tail: float = 0.095
    most_tail: float = 0.4
    textured_hump: tuple[float, float] = (0.45, 2.2)
    # Power that falls by more than this factor into the finest ring has not reached a floor.
    most_fall: float = 2.0
    # The scene hides the lowest frequencies. There, noise may rise as the frequency to minus this power,
    # if the spectrum does so nearby. That falls to nothing at a softness of `even_softness`.
    coarse_slope: float = 1.1
    even_softness: float = 0.25

    # --- The verdict ---
    # The size of each sign that alone halves the trust. They add as squares. Those that a camera's processing
    # or some scene in the quiet patches can cause are first divided by a tolerance.
    limits: Signs = Signs(0.068, 0.031, 0.15, 0.13, 0.15, 1.5, 0.28, 0.17, 0.52, 1.1)
    # The tolerance falls as this power of the grain's share of the image's span. A mistake about faint grain
    # does little harm, and a camera's own filters and JPEG leave faint noise that is far from Gaussian.
    stake_power: float = 0.973
    # It also falls as this power of the logarithm of the grain over the white floor.
    excess_power: float = 0.572
    # A spectrum that is still falling at the finest frequencies was filtered, and its noise with it. One that
    # ends level has white noise, and what stands above that is likelier the scene. The tolerance rises as
    # this power of that fall.
    ending_power: float = 0.561
    # Where the finest frequencies hold little but rounding, it is likely a camera's finished picture. The
    # logarithm of the tolerance then rises by this.
    if_rounded: float = 0.667

    # --- The weight ---
    # Quiet patches miss the tails of real noise, and too small a weight costs more than too large a one. So
    # the variance of trusted grain is raised by this factor when the weight is chosen, but not in ``sigma``.
    margin: float = 1.1
    # The same for nearly white grain, and for a floor that follows the brightness. Those need more: speckle
    # and photons are skewed, and little of the scene is counted with them.
    white_margin: float = 1.2
    # A sensor's colours have independent noise, so a chroma may have this many times the luma's grain.
    chroma_share: float = 1.0
    # The trials see a sample. Detail that it lacks is taken to cost this times the weight squared, per pixel.
    unseen_detail: float = 0.00015
    # The trials refute a model whose noise is this many times what they found to remove.
    most_overstated: float = 1.4
    # A floor that is in doubt must also be this share of what they removed. Else there is little to gain
    # and the floor may be all texture, so the weight is cut.
    least_explained: float = 0.16

    def for_blur(self) -> Constants:
        """A blurred scene leaves the finest frequencies to the noise, and its own grain is faint."""
        return self._replace(
            discount=0.0, most_doubt=math.inf, looser=math.inf, stake_power=0.0, if_rounded=0.0
        )


FITTED = Constants()
