"""Made-up weather for the pages that ask the reader for a station's file or a forecast."""

from datetime import timedelta


def station_csv(first, hours):
    """A gale blows on every fifth and sixth day of the month."""
    moments = (first + timedelta(hours=hour) for hour in range(hours))
    rows = (f"{at:%Y-%m-%d %H:%M},{12 if at.day % 6 in (5, 0) else 2},0,1\n" for at in moments)
    return "time,wind (m/s),rain (mm),temperature (°C)\n" + "".join(rows)
