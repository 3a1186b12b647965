"""The DMSP SSIES databases of report GL-TR-89-0066: Phase I (telemetry) and Phase II (plasma parameters)."""
