"""An SMTP server that prints each mail as JSON. The arguments are `tls`, `starttls` or `plain`, and the port."""

import email
import email.policy
import json
import ssl
import sys

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult


class Printer:
    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        has_tls = server.transport.get_extra_info("ssl_object") is not None
        fields = {"subject": mail["subject"], "from": mail["from"], "to": envelope.rcpt_tos, "tls": has_tls}
        print(json.dumps({**fields, "body": mail.get_content()}), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, login):
    return AuthResult(success=(login.login, login.password) == (b"signs", b"hunter2"), handled=False)


mode, port = sys.argv[1:]
context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain("server.pem", "server.key")
security = {
    "tls": {"ssl_context": context},
    "starttls": {"tls_context": context, "require_starttls": True},
    "plain": {},
}
options = {"authenticator": authenticate, "auth_required": True, "auth_require_tls": False, **security[mode]}
Controller(Printer(), hostname="127.0.0.1", port=int(port), server_hostname="localhost", **options).start()
print("ready", flush=True)
sys.stdin.read()
