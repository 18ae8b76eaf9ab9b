# One file for every node. An `agent` is its node's name, with hyphens for dots.
version: 1
timezone: UTC                     # a container has none of its own

mqtt:
  url: mqtt://broker.example:1883
  username: ${MQTT_USERNAME}
  password: ${MQTT_PASSWORD}

http:
  listen: 0.0.0.0:8080
  token: ${HTTP_TOKEN}

defaults:
  fallback: Welcome

signs:
  lobby:
    agent: edge-01
    protocol: medialed
    port: /host/dev/signs/lobby
    address: 1
  till:
    agent: edge-02-example        # the node edge-02.example
    protocol: ncomm
    port: tcp://display.example:3000
