"""Prints pip's arguments for what the installed Home Assistant needs in order to load its MQTT integration."""

import json
from pathlib import Path

import homeassistant

# MQTT imports every entity platform, and with them these integrations.
INTEGRATIONS = ["mqtt", "network", "hassio", "recorder", "image", "camera", "stream", "ffmpeg", "image_upload"]

package = Path(homeassistant.__file__).parent
print(f"--constraint={package / 'package_constraints.txt'}")
for name in INTEGRATIONS:
    manifest = json.loads((package / "components" / name / "manifest.json").read_text())
    for requirement in manifest.get("requirements", []):
        print(requirement)
# Releases of 2024 do not pin this, and cannot import its second version.
print("josepy<2")
