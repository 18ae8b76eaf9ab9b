# Each sign, group and variable here needs its lines in ../../mosquitto/acl.
version: 1
timezone: UTC                     # a container has none of its own

mqtt:
  url: mqtt://mosquitto:1883
  username: edge-01
  password: ${MQTT_PASSWORD}

http:
  listen: 0.0.0.0:8080
  token: ${HTTP_TOKEN}

hub: true

defaults:
  groups: [ground-floor]
  fallback: Welcome

signs:
  lobby:
    protocol: medialed
    port: /dev/ttyUSB0            # better: its name in /dev/serial/by-id
    address: 1
  till:
    protocol: ncomm
    port: virtual://till          # a real one: tcp://display.example:3000
