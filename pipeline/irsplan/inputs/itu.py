"""The electrical properties of the ITU-R P.2040 materials that Sionna RT knows."""

LOWEST_HZ = 1e8

# fmt: off
FITS: dict[str, tuple[tuple[float, ...], ...]] = {
    "asphalt_concrete": ((1, 40, 4.83, 0, 0.0108, 1.3969),),
    "brick": ((1, 40, 3.91, 0, 0.0238, 0.16), (110, 330, 4.15, 0, 0.0006, 1.5712)),
    "carpet_tile": ((1, 40, 2.08, 0, 0.0009, 0.82),),
    "ceiling_board": ((1, 100, 1.48, 0, 0.0011, 1.075), (220, 450, 1.52, 0, 0.0029, 1.029),
        (100, 400, 1.2567, 0, 0.00013, 1.454)),
    "chipboard": ((1, 100, 2.58, 0, 0.0217, 0.78), (100, 200, 2.16, 0, 0.0023, 1.359)),
    "clear_acrylic": ((110, 330, 2.58, 0, 0.0001, 1.6524),),
    "concrete": ((1, 100, 5.24, 0, 0.0462, 0.7822), (110, 330, 5.17, 0, 0.0145, 1.09)),
    "floorboard": ((50, 100, 3.66, 0, 0.0044, 1.3515), (220, 300, 5.27, 0, 2.22e-17, 7.3413),
        (300, 400, 5.27, 0, 0.0003, 2.0298), (400, 450, 5.27, 0, 49.8726, 0), (100, 400, 3.1575, 0, 0.001675, 1.32775)),
    "glass": ((0.1, 100, 6.31, 0, 0.0036, 1.3394), (220, 450, 5.79, 0, 0.0004, 1.658),
        (100, 400, 6.5767, 0, 0.0012, 1.4697)),
    "marble": ((1, 60, 7.074, 0, 0.0055, 0.9262), (110, 330, 7.94, 0, 0.0001, 1.733),
        (100, 400, 8.62, 0, 0.0027, 1.15)),
    "medium_dry_ground": ((1, 10, 15, -0.1, 0.035, 1.63),),
    "metal": ((1, 100, 1, 0, 1e+07, 0),),
    "plasterboard": ((1, 100, 2.73, 0, 0.0085, 0.9395), (110, 330, 2.56, 0, 0.0001, 1.7799),
        (100, 400, 2.65, 0, 0.0002, 1.598)),
    "plywood": ((1, 40, 2.71, 0, 0.33, 0), (110, 330, 1.94, 0, 0.0067, 0.9982),
        (100, 400, 2.17, 0, 0.0063, 1.045)),
    "very_dry_ground": ((1, 10, 3, 0, 0.00015, 2.52),),
    "vinyl_tile": ((1, 40, 3.62, 0, 0.0051, 0.8422),),
    "wet_ground": ((1, 10, 30, -0.4, 0.15, 1.3),),
    "wood": ((0.001, 100, 1.99, 0, 0.0047, 1.0718), (110, 330, 1.82, 0, 0.004, 1.0761),
        (100, 400, 2.1183, 0, 0.0055, 1.1113)),
}
"""By name: the lowest and the highest GHz of each fit, and its a, b, c and d."""
# fmt: on


def itu_properties(name: str, frequency_hz: float) -> tuple[float, float] | None:
    """Return the relative permittivity a·fᵇ and the conductivity c·fᵈ in S/m, or None where there is no fit.

    Most fits begin at 1 GHz. From there down to LOWEST_HZ, a material without one keeps its values there.
    """
    for ghz in (frequency_hz / 1e9, 1.0 if LOWEST_HZ <= frequency_hz < 1e9 else 0.0):
        for low, high, a, b, c, d in FITS[name]:
            if low <= ghz <= high:
                return a * ghz**b, c * ghz**d
    return None
