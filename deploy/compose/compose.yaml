# An agent with one serial adapter, the hub, an authenticated Mosquitto, and Node-RED with our nodes and example flows.
# Copy env.example to .env, fill it in, and run `docker compose up -d`.
name: signfleet

services:
  signfleet:
    build: ../..
    image: signfleet
    pull_policy: never
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      SIGNFLEET_AGENT: edge-01
      MQTT_PASSWORD: ${AGENT_PASSWORD:?set it in .env}
      HTTP_TOKEN: ${CONSOLE_TOKEN:?set it in .env}
    volumes:
      # The folder, since a mounted file goes stale when an editor replaces it.
      - ./signfleet:/etc/signfleet:ro
      - signfleet:/var/lib/signfleet
      # The host's devices under their own names, so that an adapter may be missing at the start, or be plugged in again.
      # With SERIAL_DEVICE they are moved aside, and that one device is /dev/ttyUSB0.
      - /dev:${SERIAL_DEVICE:+/host}/dev:ro
    devices:
      - ${SERIAL_DEVICE:-/dev/null}${SERIAL_DEVICE:+:/dev/ttyUSB0}
    # Of the host's devices, the agent may open ttyUSB and ttyACM.
    device_cgroup_rules: ["c 188:* rw", "c 166:* rw"]
    group_add:
      - ${SERIAL_GROUP:-20}
    ports:
      - 127.0.0.1:8080:8080
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  hub:
    build: ../..
    image: signfleet-hub
    pull_policy: never
    command: [hub]
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      SIGNFLEET_FLEET: /etc/signfleet/hub.yaml
      MQTT_PASSWORD: ${HUB_PASSWORD:?set it in .env}
      HTTP_TOKEN: ${HUB_TOKEN:?set it in .env}
    volumes:
      - ./hub:/etc/signfleet:ro
      - hub:/var/lib/signfleet
    ports:
      # For other hosts, set `http.tls` in hub.yaml first.
      - 127.0.0.1:8081:8080
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    environment:
      AGENT_PASSWORD: ${AGENT_PASSWORD:?set it in .env}
      HUB_PASSWORD: ${HUB_PASSWORD:?set it in .env}
      PUBLISHER_PASSWORD: ${PUBLISHER_PASSWORD:?set it in .env}
      OPERATOR_PASSWORD: ${OPERATOR_PASSWORD:?set it in .env}
    command:
      - sh
      - -ec
      - |
        passwords=/mosquitto/data/passwords
        rm -f $$passwords
        mosquitto_passwd -b -c $$passwords edge-01 "$$AGENT_PASSWORD"
        mosquitto_passwd -b $$passwords hub "$$HUB_PASSWORD"
        mosquitto_passwd -b $$passwords publisher "$$PUBLISHER_PASSWORD"
        mosquitto_passwd -b $$passwords operator "$$OPERATOR_PASSWORD"
        chown -R mosquitto:mosquitto /mosquitto/data
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    healthcheck:
      test: [CMD-SHELL, 'mosquitto_pub -h 127.0.0.1 -u edge-01 -P "$$AGENT_PASSWORD" -t replies/health -n']
      interval: 1m
    volumes:
      - ../mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    ports:
      # Passwords cross this port in the clear. For other hosts, add a listener with TLS.
      - 127.0.0.1:1883:1883

  node-red:
    build: ../../node-red
    image: signfleet-node-red
    pull_policy: never
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      NODE_RED_HOST: 0.0.0.0
      MQTT_HOST: mosquitto
      MQTT_URL: mqtt://mosquitto:1883
      MQTT_USERNAME: publisher
      MQTT_PASSWORD: ${PUBLISHER_PASSWORD:?set it in .env}
    # The flows are copied once, so that changes made in the editor last.
    entrypoint:
      - sh
      - -ec
      - |
        if [ ! -e /data/signfleet.json ]; then
          cp /example/flows_cred.json /data/signfleet_cred.json
          node -p 'JSON.stringify([require("/example/nodes.json"), require("/example/flows.json")].flat())' > /data/signfleet.json
        fi
        exec node node_modules/node-red/red.js --userDir /data signfleet.json
    volumes:
      - ../node-red:/example:ro
      - ../node-red/settings.js:/data/settings.js:ro
      - node-red:/data
    ports:
      # The editor has no login, and runs any code that it is given.
      - 127.0.0.1:1880:1880

volumes:
  signfleet:
  hub:
  mosquitto:
  node-red:
