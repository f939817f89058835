"""A Planet file that can be worked by hand."""


def planet_text(gain="15 dBd", horizontal=None, vertical=None):
    """By default, 0.1 dB a degree clockwise and 0.2 anticlockwise, up to 25 dB; and 1 dB a degree from 4° down."""
    horizontal = horizontal or (lambda angle: min(0.1 * angle, 0.2 * (360 - angle), 25) if angle != 180 else 25)
    vertical = vertical or (lambda angle: min(abs((angle - 4 + 180) % 360 - 180), 40))
    lines = ["NAME Test", "FREQUENCY 1800", f"GAIN {gain}", "TILT ELECTRICAL"]
    for name, cut in (("HORIZONTAL", horizontal), ("VERTICAL", vertical)):
        lines += [f"{name} 360", *(f"{angle} {cut(angle):.2f}" for angle in range(360))]
    return "\n".join(lines) + "\n"
