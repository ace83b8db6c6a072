"""Stand-ins for the publishers, on loopback. Each answers as the document cited by its source describes."""

from support.publishers.dhis2 import Dhis2
from support.publishers.mozambique import Mozambique
from support.publishers.public import Chirps, Dhs, GeoBoundaries, MalariaAtlas, Who, WorldClim, WorldPop

KINDS = {
    "geoboundaries": GeoBoundaries,
    "worldpop": WorldPop,
    "who": Who,
    "dhs": Dhs,
    "map": MalariaAtlas,
    "worldclim": WorldClim,
    "chirps": Chirps,
    "dhis2": Dhis2,
}


class Publishers(dict):
    """A running server for each scheme."""

    def __init__(self, data):
        self.holdings = Mozambique(data)
        super().__init__({scheme: kind(self.holdings) for scheme, kind in KINDS.items()})

    @property
    def environment(self):
        addresses = {f"MALARIACUBE_{scheme.upper()}_URL": server.url for scheme, server in self.items()}
        return addresses | {"MALARIACUBE_DHIS2_TOKEN": Dhis2.TOKEN}

    @property
    def requests(self):
        return [request for server in self.values() for request in server.requests]

    def reset(self):
        for server in self.values():
            server.reset()

    def stop(self):
        for server in self.values():
            server.stop()
