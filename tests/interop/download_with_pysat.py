"""Runs in pysatMadrigal's environment: `download_with_pysat.py URL FOLDER KINST KINDAT DAY TYPE`."""

import sys


def refuse_other_hosts(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
        raise RuntimeError("the interop tests use only their own server")


def main(url, folder, kinst, kindat, day, file_type):
    sys.addaudithook(refuse_other_hosts)
    import pandas as pd
    from pysatMadrigal.instruments.methods import general

    user = {"user": "A Visitor", "password": "visitor@example.org", "url": url}
    general.download(pd.date_range(day, periods=1), int(kinst), kindat, folder, file_type=file_type, **user)
    pattern = {"": {"": "???{year:02d}{month:02d}{day:02d}g.{version:03d}.hdf5"}}
    print(
        *general.list_remote_files(
            "", "", int(kinst), {"": {"": kindat}}, supported_tags=pattern, two_digit_year_break=50, **user
        ).index.date
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
