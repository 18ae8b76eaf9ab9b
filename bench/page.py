"""Asks of the console what an open page does: the signs that have changed and their pictures, 2.5 times a second."""

import json
import sys
import time
from http.client import HTTPConnection


def main() -> None:
    connection = HTTPConnection("127.0.0.1", int(sys.argv[1]))
    cursor = ""
    while True:
        connection.request("GET", f"/api/signs?since={cursor}")
        cursor = json.load(connection.getresponse())["cursor"]
        connection.request("GET", "/api/pictures?signs=s0-1:")
        json.load(connection.getresponse())
        time.sleep(0.4)


if __name__ == "__main__":
    main()
