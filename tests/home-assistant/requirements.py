"""Prints pip's arguments for what the installed Home Assistant needs in order to load its MQTT integration."""

import json
from pathlib import Path

import homeassistant
from homeassistant.const import MAJOR_VERSION, MINOR_VERSION

# MQTT imports every entity platform, and with them these integrations.
INTEGRATIONS = ["mqtt", "network", "hassio", "recorder", "image", "camera", "stream", "ffmpeg", "image_upload"]

package = Path(homeassistant.__file__).parent
print(f"--constraint={package / 'package_constraints.txt'}")
for name in INTEGRATIONS:
    manifest = json.loads((package / "components" / name / "manifest.json").read_text())
    for requirement in manifest.get("requirements", []):
        print(requirement)
# Older releases do not pin this, and cannot import its second version, which later ones need.
if (MAJOR_VERSION, MINOR_VERSION) <= (2025, 4):
    print("josepy<2")
