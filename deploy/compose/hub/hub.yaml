version: 1

mqtt:
  url: mqtt://mosquitto:1883
  username: hub
  password: ${MQTT_PASSWORD}

http:
  listen: 0.0.0.0:8080
  token: ${HTTP_TOKEN}
  # Add people with: docker compose run --rm hub hash-password
  # users:
  #   manager: {role: editor, groups: [ground-floor], password_hash: "..."}
