"""Where the rFMS dialects keep each field.

Version 2.1 writes names in PascalCase and later versions in camelCase, so every name here is in
lower case and is matched in any case. Each field lists its paths, of which the first found counts.
"""

Path = tuple[str, ...]

ENVELOPES = ("vehiclestatusresponse", "vehiclepositionresponse")
LISTS = ("vehiclestatus", "vehiclestatuses", "vehicleposition", "vehiclepositions")

MORE = "moredataavailable"
LINK = "moredataavailablelink"
SERVER_TIME = "requestserverdatetime"
RECEIVED = "receiveddatetime"
CREATED = "createddatetime"

FIELDS: dict[str, tuple[Path, ...]] = {
    "vin": (("vin",),),
    "time": ((CREATED,),),
    "trigger": (("triggertype", "triggertype"), ("triggertype",)),
    "lat": (("snapshotdata", "gnssposition", "latitude"), ("gnssposition", "latitude")),
    "lon": (("snapshotdata", "gnssposition", "longitude"), ("gnssposition", "longitude")),
    "coolant_temp_c": (("uptimedata", "enginecoolanttemperature"),),
    "ambient_temp_c": (("snapshotdata", "ambientairtemperature"),),
    "odometer_km": (("hrtotalvehicledistance",),),  # in metres
    "engine_hours": (("totalenginehours",),),
}

# Names that say who drove: driver1Id, triggerType.driverId, tachoDriverIdentification and so on.
# Any name with "driver" in it is taken for one, since makers add their own; working states are not.
DRIVER_IDENTITY = r"driver(?!\d?workingstate$)|card"
