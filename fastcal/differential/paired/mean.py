"""The platforms' weighted mean of a gene's change, and how far they scatter about it."""

from dataclasses import dataclass

from fastcal.core.chunk import Floats


@dataclass(frozen=True)
class Mean:
    """The rows of the kernel `weighted_change`. Each is (genes,).

    noise, df, distortion: V, its degrees of freedom, and Ω.
    squares, squares_df: Cochran's Q, and one less than the number of independent platforms.
    """

    change: Floats
    noise: Floats
    df: Floats
    distortion: Floats
    squares: Floats
    squares_df: Floats

    def variance_at(self, size: Floats | float) -> Floats:
        return self.noise + self.distortion * size**2

    def dispersion(self, prior: float, prior_df: Floats | float) -> tuple[Floats, Floats]:
        """What to multiply the variance by, now that the scatter is seen, and its degrees of freedom."""
        df = prior_df + self.squares_df
        return (prior_df * prior + self.squares) / df, df
