//! What `signfleet run` prints at its start, with commands that work under the settings in force.

use std::path::Path;

use crate::content::Name;
use crate::contract::{BaseTopic, RequestKind, RequestTopic, Target};
use crate::inventory::{Broker, Endpoint, Fleet, Mqtt, Port};

/// Quotes a word for a shell, unless it is plain.
fn shell_word(word: &str) -> String {
    if !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_-./:@+,".contains(c)) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

fn send_command(program: &str, file: &Path, sign: &Name) -> String {
    let mut words = vec![program.to_owned(), "send".to_owned()];
    if file != Path::new("fleet.yaml") || std::env::var_os("SIGNFLEET_FLEET").is_some() {
        words.extend(["--fleet".to_owned(), file.display().to_string()]);
    }
    if sign.starts_with('-') {
        words.push("--".to_owned());
    }
    words.extend([sign.to_string(), "Hello".to_owned()]);
    words.iter().map(|word| shell_word(word)).collect::<Vec<_>>().join(" ")
}

/// None where it would need a password, which is never printed, or a connection that is not plain TCP.
fn mosquitto_command(mqtt: &Mqtt, sign: &Name) -> Option<String> {
    let url = mqtt.urls().into_iter().next()?;
    if mqtt.password.is_some() || mqtt.proxy.is_some() || url.tls || url.websocket_path.is_some() {
        return None;
    }
    let user = mqtt.username.as_ref().map(|name| format!(" -u {}", shell_word(name))).unwrap_or_default();
    let Endpoint { host, port } = mqtt.endpoint();
    let request = RequestTopic { target: Target::Sign(sign.to_string()), kind: RequestKind::Message, name: None };
    let topic = shell_word(&BaseTopic::new(&mqtt.base_topic).join(request));
    Some(format!("mosquitto_pub -h {} -p {}{user} -t {topic} -m Hello", shell_word(&host), port))
}

pub fn text(fleet: &Fleet, agent: &Name, file: &Path) -> String {
    let is_embedded = matches!(fleet.mqtt.broker, Broker::Embedded(_));
    let mut lines = vec![
        format!("signfleet {} is running as `{agent}`. Ctrl-C stops it.", env!("CARGO_PKG_VERSION")),
        format!("  Broker:   {}{}", fleet.mqtt.broker, if is_embedded { " (embedded)" } else { "" }),
    ];
    if fleet.http.enabled {
        lines.push(format!("  Console:  {}", fleet.http.url()));
    }
    if let Some(sign) = fleet.signs_of(agent).next() {
        let program = std::env::args().next().unwrap_or_else(|| "signfleet".to_owned());
        lines.push(format!("  Try:      {}", send_command(&program, file, &sign.config.id)));
        if let Some(command) = mosquitto_command(&fleet.mqtt, &sign.config.id) {
            lines.push(format!("  or:       {command}"));
        }
        if !is_embedded && fleet.mqtt.username.is_some() {
            lines.push("            If access rules confine this account, use a file with a publisher's.".to_owned());
        }
    }
    if fleet.signs_of(agent).any(|sign| matches!(sign.wiring.port, Port::Virtual(_))) {
        lines.push("The virtual signs show:".to_owned());
    }
    lines.join("\n")
}
