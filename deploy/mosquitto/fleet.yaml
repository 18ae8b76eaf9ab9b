# The example that the shipped access rules are made from:
#
#   signfleet acl --fleet deploy/mosquitto/fleet.yaml > deploy/mosquitto/acl
home_assistant: true
variables:
  temp: {topic: sensors/hall}
defaults: {agent: edge-01, protocol: medialed, port: /dev/ttyUSB0, groups: ground-floor}
signs:
  lobby: {address: 1}
  till: {address: 2}
