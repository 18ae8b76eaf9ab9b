# yaml-language-server: $schema=schema/fleet.schema.json
#
# A virtual sign of each built-in protocol. For a real one, change its `port` to a device such as
# /dev/ttyUSB0, or to tcp://host:port. Edits apply while the agent runs.
version: 1

# timezone: Europe/Rome           # by default the host's
# mqtt:
#   url: mqtt://127.0.0.1:1883    # without a url the agent runs its own broker, on loopback

playlists:
  shop:
    - text: Welcome
      dwell: 6s
    - text: Open 9-18
      dwell: 6s
    - name: lunch
      text: Lunch now
      dwell: 6s
      when: {days: mon-fri, from: "11:30", to: "14:00"}

defaults:
  playlist: shop

signs:
  lobby:
    protocol: medialed
    port: virtual://lobby
    address: 1
    groups: [ground-floor]
  window:
    protocol: pe9441
    port: virtual://window
    address: 1
    groups: [ground-floor]
  till:
    protocol: gptronics
    model: m3
    port: virtual://till
    address: 1
  desk:
    protocol: ncomm
    port: virtual://desk
  counter:
    protocol: ncomm-legacy
    port: virtual://counter
  bar:
    protocol: prolite
    port: virtual://bar
    address: 1
  kitchen:
    protocol: prolite6
    port: virtual://kitchen
    address: 1
  entrance:
    protocol: am03127
    port: virtual://entrance
    address: 1
  hall:    # blank for its first 20 s, as a real one is while its memory is laid out
    protocol: alpha
    port: virtual://hall
    address: 1
