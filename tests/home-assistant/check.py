"""Drives an agent from a real Home Assistant, over Mosquitto under the rules that `signfleet acl` prints."""

import asyncio
import logging
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.const import __version__
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component

WORK = Path(sys.argv[1])
SIGNFLEET = os.environ["SIGNFLEET_BIN"]
FLEET = """
home_assistant: true
mqtt: {url: "mqtt://127.0.0.1:1883", username: edge, password: secret}
http: {enabled: false}
defaults: {agent: edge}
signs:
  lobby:
    {protocol: medialed, port: "tcp://127.0.0.1:4001", address: 1, playlist: [{text: From the playlist, dwell: 1s}]}
  desk: {protocol: ncomm, port: "virtual://desk", fallback: Next}
  pole: {protocol: escpos, port: "virtual://pole", brightness: [{level: 40}]}
  ring: {protocol: ntcip, port: "udp://127.0.0.1:4002", probe_interval: 1s, fallback: SLOW}
"""
SIGN = [SIGNFLEET, "simulate", "medialed", "--tcp", "127.0.0.1:4001"]
ROAD_SIGN = [SIGNFLEET, "simulate", "ntcip", "--udp", "127.0.0.1:4002"]


class Complaints(logging.Handler):
    """What Home Assistant's MQTT integration and its templates warn of."""

    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        if "mqtt" in record.name or "template" in record.name:
            self.lines.append(record.getMessage())


def start(stack, name, command):
    log = stack.enter_context((WORK / f"{name}.log").open("a"))
    process = subprocess.Popen(command, cwd=WORK, stdin=subprocess.PIPE, stdout=log, stderr=log)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def start_broker(stack):
    (WORK / "fleet.yaml").write_text(FLEET)
    (WORK / "acl").write_bytes(subprocess.check_output([SIGNFLEET, "acl"], cwd=WORK))
    (WORK / "passwords").write_text("edge:secret\nhome-assistant:secret\n")
    subprocess.run(["mosquitto_passwd", "-U", "passwords"], cwd=WORK, check=True)
    (WORK / "mosquitto.conf").write_text("user root\nlistener 1883 127.0.0.1\npassword_file passwords\nacl_file acl\n")
    start(stack, "mosquitto", ["mosquitto", "-c", "mosquitto.conf"])


async def start_home_assistant():
    (WORK / "configuration.yaml").touch()
    hass = core.HomeAssistant(str(WORK))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    assert await async_setup_component(hass, "http", {"http": {"server_host": "127.0.0.1"}})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    login = {"broker": "127.0.0.1", "port": 1883, "username": "home-assistant", "password": "secret"}
    if "other_settings" in flow["data_schema"].schema:
        login["other_settings"] = {"set_client_cert": False, "set_ca_cert": "off"}
    result = await hass.config_entries.flow.async_configure(flow["flow_id"], login)
    assert result["type"] == "create_entry", result
    return hass


async def becomes(hass, entity, wanted):
    deadline = time.monotonic() + 60
    while (state := hass.states.get(entity)) is None or state.state != wanted:
        assert time.monotonic() < deadline, f"{entity} should be {wanted!r}, and is {state}"
        await asyncio.sleep(0.02)


async def call(hass, action, entity, **data):
    await hass.services.async_call(entity.split(".")[0], action, {"entity_id": entity, **data}, blocking=True)


async def check(hass, stack, sign):
    default, showing = "text.lobby_default_message", "sensor.lobby_showing"
    await becomes(hass, showing, "From the playlist")
    await becomes(hass, "sensor.desk_showing", "Next")
    await becomes(hass, default, "")

    for text in ['{"markup": "[red]x"}', "{{ 1 + 1 }}", "1.50", "Sale"]:
        await call(hass, "set_value", default, value=text)
        await becomes(hass, default, text)
    for turn in ["Sale", "From the playlist"]:
        await becomes(hass, showing, turn)
        await becomes(hass, "text.lobby_message", turn)
        assert hass.states.get(default).state == "Sale"

    await call(hass, "send_message", "notify.lobby_alert", message="Parcel")
    await becomes(hass, showing, "Parcel")
    await call(hass, "press", "button.lobby_dismiss_alert")
    await becomes(hass, showing, "Sale")

    sign.kill()
    await becomes(hass, "binary_sensor.lobby_answering", "off")
    await becomes(hass, showing, "unavailable")
    await call(hass, "set_value", default, value="Deferred")
    await becomes(hass, default, "Deferred")
    start(stack, "sign", SIGN)
    await becomes(hass, showing, "Deferred")

    await call(hass, "set_value", default, value="")
    await becomes(hass, default, "")
    await becomes(hass, showing, "From the playlist")


async def check_road_sign(hass, sign):
    fault, taken = "binary_sensor.ring_hardware_fault", "binary_sensor.ring_taken_over"
    await becomes(hass, "sensor.ring_showing", "SLOW")
    await becomes(hass, "sensor.ring_highest_temperature", "31")
    for entity in (fault, taken):
        await becomes(hass, entity, "off")
    sign.stdin.write(b"fault door\nlocal ICE\n")
    sign.stdin.flush()
    for entity, wanted in [(fault, "on"), (taken, "on"), ("sensor.ring_showing", "ICE")]:
        await becomes(hass, entity, wanted)
    assert hass.states.get(fault).attributes["faults"] == ["door"]


async def check_that_a_lost_entity_goes(hass):
    brightness = "sensor.pole_brightness"
    await becomes(hass, brightness, "40")
    (WORK / "fleet.yaml").write_text(FLEET.replace(", brightness: [{level: 40}]", ""))
    deadline = time.monotonic() + 60
    while entity_registry.async_get(hass).async_get(brightness):
        assert time.monotonic() < deadline, f"{brightness} should be gone"
        await asyncio.sleep(0.02)


async def main():
    complaints = Complaints()
    logging.basicConfig(filename=WORK / "home-assistant.log", level=logging.WARNING)
    logging.getLogger().addHandler(complaints)
    with ExitStack() as stack:
        start_broker(stack)
        sign = start(stack, "sign", SIGN)
        road_sign = start(stack, "road-sign", ROAD_SIGN)
        start(stack, "agent", [SIGNFLEET, "run", "--agent", "edge", "--state-dir", "state"])
        hass = await start_home_assistant()
        try:
            await check(hass, stack, sign)
            await check_road_sign(hass, road_sign)
            await check_that_a_lost_entity_goes(hass)
            assert not complaints.lines, complaints.lines
            entities = len(entity_registry.async_get(hass).entities)
            print(f"Home Assistant {__version__} loaded {entities} entities, and every check passed.")
        finally:
            await hass.async_stop(force=True)


asyncio.run(main())
