"""The vehicle ids by which simulated trucks are known wherever their data goes."""

VIN_PATTERN = r"SIM-\d{6}"


def simulated_vin(number: int) -> str:
    return f"SIM-{number:06d}"
