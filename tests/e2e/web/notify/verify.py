"""Prints a webhook's body if the reference library accepts its signature."""

import json
import sys

from standardwebhooks import Webhook

secret, headers, body = sys.argv[1:]
print(json.dumps(Webhook(secret).verify(body, json.loads(headers))))
