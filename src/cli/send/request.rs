//! Turns the arguments of `send` into a payload, and recognises the acks that answer it.

use clap::Args;
use serde_json::{Map, Value};

use crate::contract::{Ack, RequestKind, Status};

/// The usual fields of a message. The agent validates their values.
#[derive(Args, Default)]
#[command(next_help_heading = "Message")]
pub struct MessageFlags {
    /// Read TEXT as markup, with tags such as [red] and {{variables}}
    #[arg(long)]
    markup: bool,
    /// red, green, yellow, orange, or a protocol's own
    #[arg(long)]
    color: Option<String>,
    /// normal, bold, or a protocol's own
    #[arg(long)]
    font: Option<String>,
    /// static, scroll, or a protocol's own
    #[arg(long)]
    effect: Option<String>,
    /// slowest, slow, normal, fast or fastest
    #[arg(long)]
    speed: Option<String>,
    /// left, center or right
    #[arg(long)]
    align: Option<String>,
    /// `shorten` abbreviates and cuts text that is too long, in place of scrolling it
    #[arg(long)]
    fit: Option<String>,
    /// 0 to 255; of the messages that are due, only those of the highest priority show
    #[arg(long, value_name = "N")]
    priority: Option<String>,
    /// Time per turn in a rotation
    #[arg(long, value_name = "DURATION")]
    dwell: Option<String>,
    /// Lifetime from arrival, or `never`
    #[arg(long, value_name = "DURATION")]
    ttl: Option<String>,
    /// When it is removed, as in 2030-01-31T18:00:00+01:00
    #[arg(long, value_name = "INSTANT")]
    expires_at: Option<String>,
    /// Send it even if it is what was last delivered
    #[arg(long)]
    force: bool,
    /// Show it only on these days, as in mon-fri
    #[arg(long)]
    days: Option<String>,
    /// Show it only from this time of day
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Show it only until this time of day
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Show it only from this date
    #[arg(long, value_name = "DATE")]
    start_date: Option<String>,
    /// Show it only up to and including this date
    #[arg(long, value_name = "DATE")]
    end_date: Option<String>,
}

fn given(flags: &[(&str, &Option<String>)]) -> Map<String, Value> {
    flags.iter().filter_map(|(key, value)| Some(((*key).to_owned(), value.as_deref()?.into()))).collect()
}

impl MessageFlags {
    fn fields(&self) -> Map<String, Value> {
        let mut fields = given(&[
            ("color", &self.color),
            ("font", &self.font),
            ("effect", &self.effect),
            ("speed", &self.speed),
            ("align", &self.align),
            ("fit", &self.fit),
            ("priority", &self.priority),
            ("dwell", &self.dwell),
            ("ttl", &self.ttl),
            ("expires_at", &self.expires_at),
        ]);
        let when = given(&[
            ("days", &self.days),
            ("from", &self.from),
            ("to", &self.to),
            ("start_date", &self.start_date),
            ("end_date", &self.end_date),
        ]);
        if !when.is_empty() {
            fields.insert("when".to_owned(), when.into());
        }
        if self.force {
            fields.insert("force".to_owned(), true.into());
        }
        fields
    }
}

pub struct Request {
    pub payload: String,
    answer: Answer,
}

/// How its acks are known.
enum Answer {
    ById(Value),
    /// An empty payload has no id.
    ToRemoval {
        kind: RequestKind,
        name: String,
    },
}

impl Request {
    pub fn message(text: &str, flags: &MessageFlags) -> Result<Self, String> {
        let mut fields = flags.fields();
        let own_id = Value::from(format!("send-{:08x}", fastrand::u32(..)));
        let Some(members) = text.trim_start().strip_prefix('{').filter(|_| !flags.markup) else {
            fields.insert(if flags.markup { "markup" } else { "text" }.to_owned(), text.into());
            fields.insert("id".to_owned(), own_id.clone());
            return Ok(Self { payload: Value::from(fields).to_string(), answer: Answer::ById(own_id) });
        };
        let parsed: Map<String, Value> =
            serde_json::from_str(text).map_err(|error| format!("TEXT starts with `{{` but is not JSON: {error}"))?;
        if let Some(key) = fields.keys().find(|key| parsed.contains_key(*key)) {
            return Err(format!("`{key}` is given both in the JSON and by a flag; remove one"));
        }
        let id = parsed.get("id").unwrap_or_else(|| fields.entry("id").or_insert(own_id)).clone();
        // The added fields are spliced into the text, so that its numbers keep their spelling.
        let added: Vec<String> = fields.iter().map(|(key, value)| format!("\"{key}\":{value}")).collect();
        let comma = if added.is_empty() || parsed.is_empty() { "" } else { "," };
        Ok(Self { payload: format!("{{{}{comma}{members}", added.join(",")), answer: Answer::ById(id) })
    }

    pub fn removal(kind: RequestKind, name: &str, flags: &MessageFlags) -> Result<Self, String> {
        if flags.markup || !flags.fields().is_empty() {
            return Err("--remove takes none of a message's fields; --name says which message to remove".to_owned());
        }
        Ok(Self { payload: String::new(), answer: Answer::ToRemoval { kind, name: name.to_owned() } })
    }

    pub fn is_answered_by(&self, ack: &Ack) -> bool {
        match &self.answer {
            Answer::ById(id) => serde_json::to_value(&ack.id).is_ok_and(|echoed| echoed == *id),
            // Plain text has no id either, and the removal itself may have superseded it.
            Answer::ToRemoval { kind, name } => {
                ack.id.is_none()
                    && ack.kind == *kind
                    && ack.name.as_ref() == Some(name)
                    && ack.status != Status::Superseded
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_join_json_without_respelling_it() {
        let flags = MessageFlags { color: Some("red".into()), days: Some("mon".into()), ..MessageFlags::default() };
        let request = Request::message(r#"{"id": 7, "text": 1.50}"#, &flags).unwrap();
        assert_eq!(request.payload, r#"{"color":"red","when":{"days":"mon"},"id": 7, "text": 1.50}"#);
        let ack = r#"{"id": 7, "sign": "s", "agent": "a", "kind": "message", "status": "sent"}"#;
        assert!(request.is_answered_by(&serde_json::from_str(ack).unwrap()));
        assert!(Request::message(r#"{"color": "green"}"#, &flags).err().unwrap().contains("both"));
    }
}
