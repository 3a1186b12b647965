"""Runs in pysatMadrigal's environment: `read_with_pysat.py FILE OUT.npz [COORDINATES as JSON]`."""

import json
import sys

import numpy as np


def refuse_network(event, _arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        raise RuntimeError("the interop tests use no network")


def main(path, out, coordinates="null"):
    sys.addaudithook(refuse_network)
    from pysatMadrigal.instruments.methods import general

    data, meta = general.load([path], xarray_coords=json.loads(coordinates))
    is_frame = hasattr(data, "columns")
    names = list(data.columns if is_frame else data.variables)
    arrays = {name: data[name].values for name in names} | ({"time": data.index.values} if is_frame else {})
    units = {name: meta[name, meta.labels.units] for name in names if name in meta}
    np.savez(out, units=json.dumps(units), **{name: a for name, a in arrays.items() if a.dtype != object})


if __name__ == "__main__":
    main(*sys.argv[1:])
