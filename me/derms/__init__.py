"""The way to a DERMS: what it sees, what it sends, and the links between."""

# The ways to reach a DERMS that is a program of its own. A new one is a file here and a line below.
CONNECTIONS = {
    "external": "me.derms.external:ExternalDERMS",
    "files": "me.derms.files:FilesDERMS",
    "http": "me.derms.http.server:HTTPDERMS",
}
