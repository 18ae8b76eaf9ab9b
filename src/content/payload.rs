//! Decides whether the bytes of a request are empty, literal text or a JSON object.

use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::{Context, Message, MessageSpec};
use crate::input::{Invalid, Node, Reason};

pub const MAX_PAYLOAD: usize = 256 * 1024;
const MAX_ID: usize = 1024;
const UTF_16: &str = "the payload looks like UTF-16; send UTF-8";

/// A request's `id`, exactly as its sender spelled it.
pub type RequestId = Option<Box<RawValue>>;

#[derive(Debug, PartialEq)]
pub enum Payload {
    Empty,
    Text(String),
    Object(Node),
}

impl Payload {
    /// Returns the request's id separately, so that a rejection can echo it.
    pub fn read(bytes: &[u8]) -> (RequestId, Result<Self, Invalid>) {
        if bytes.len() > MAX_PAYLOAD {
            let cause = format!("the payload is {} bytes and the limit is {MAX_PAYLOAD}; send less", bytes.len());
            return (request_id(bytes), Err(Reason::TooLarge.because(cause)));
        }
        let bytes = without_final_nuls(bytes);
        match str::from_utf8(bytes) {
            Ok(text) => (request_id(bytes), Self::classify(text.trim_start_matches('\u{feff}'))),
            Err(_) if matches!(bytes, [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..]) => {
                (None, Err(Reason::InvalidEncoding.because(UTF_16)))
            }
            Err(error) => {
                let at = error.valid_up_to();
                let cause = format!("the payload is not UTF-8 (byte 0x{:02X} at offset {at}); send UTF-8", bytes[at]);
                (None, Err(Reason::InvalidEncoding.because(cause)))
            }
        }
    }

    fn classify(text: &str) -> Result<Self, Invalid> {
        let line = text.trim_end_matches(['\r', '\n']);
        let json = text.trim();
        match json.as_bytes() {
            _ if line.is_empty() => Ok(Self::Empty),
            // UTF-16 of plain ASCII is valid UTF-8, with a NUL at every other byte.
            _ if text.len() >= 3
                && [0, 1].iter().any(|skip| text.bytes().skip(*skip).step_by(2).all(|byte| byte == 0)) =>
            {
                Err(Reason::InvalidEncoding.because(UTF_16))
            }
            [b'{', ..] => Node::from_json(json).map(Self::Object),
            [b'[', ..] if serde_json::from_str::<IgnoredAny>(json).is_ok() => {
                Err(Reason::InvalidJson.because("the payload is a JSON array; send one object, or plain text"))
            }
            [b'"', ..] => Ok(Self::Text(serde_json::from_str(json).unwrap_or_else(|_| line.to_owned()))),
            _ => Ok(Self::Text(line.to_owned())),
        }
    }

    /// Even a short payload can hold a PNG of millions of pixels.
    pub fn has_image(&self) -> bool {
        matches!(self, Self::Object(node) if node.get("image").is_some())
    }

    /// Returns `None` for an empty payload, which removes a message.
    pub fn into_message(self, context: &Context) -> Result<Option<Message>, Invalid> {
        let spec = match self {
            Self::Empty => return Ok(None),
            Self::Text(text) => MessageSpec::plain(&text),
            Self::Object(node) => node.read()?,
        };
        spec.resolve(context).map(Some)
    }
}

/// A C program often sends the NUL that ends its string, or the whole buffer that holds it.
fn without_final_nuls(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)]
}

pub fn request_id(bytes: &[u8]) -> RequestId {
    #[derive(serde::Deserialize)]
    struct Envelope {
        id: RequestId,
    }
    let bytes = without_final_nuls(bytes);
    let json = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii_start();
    let envelope: Envelope = json.starts_with(b"{").then(|| serde_json::from_slice(json))?.ok()?;
    envelope.id.filter(|id| id.get().len() <= MAX_ID && !id.get().starts_with(['{', '[']))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::content::{Priority, Vocabulary};

    fn read(bytes: &[u8]) -> Result<Option<Message>, Invalid> {
        let vocabulary = Vocabulary::new(|_| Vec::new());
        let variables = Default::default();
        let context = Context::of_request(&vocabulary, &variables);
        Payload::read(bytes).1?.into_message(&context)
    }

    #[test]
    fn payloads_show_what_their_sender_meant() {
        for (payload, text) in [
            ("Hello\r\n", "Hello"),
            ("\u{feff} {\"text\": \"Hi\"}\n", "Hi"),
            ("{\"text\": \"Hi\"}\0", "Hi"),
            ("5\n\0\0\0", "5"),
            ("21.5", "21.5"),
            ("true", "true"),
            ("{\"text\": 1.50}", "1.50"),
            ("\"quoted\"", "quoted"),
            ("\"half", "\"half"),
            ("[red]x {{y}}", "[red]x {{y}}"),
            ("cafe\u{301}", "café"),
            ("a\r\nb", "a\nb"),
        ] {
            assert_eq!(read(payload.as_bytes()).unwrap().unwrap().content.summary(), text);
        }
        assert_eq!(read(b"\n"), Ok(None));
        assert_eq!(read(br#"{"text": "x", "priority": "7", "color": null}"#).unwrap().unwrap().priority, Priority(7));
    }

    #[test]
    fn a_request_is_stored_unless_it_says_otherwise_and_the_inventory_cannot_say() {
        assert!(read(b"Hi").unwrap().unwrap().persist);
        let payload = br#"{"text": "Hi", "persist": false}"#;
        assert!(!read(payload).unwrap().unwrap().persist);

        let (vocabulary, variables) = (Vocabulary::new(|_| Vec::new()), Default::default());
        let context = Context { inventory: true, ..Context::of_request(&vocabulary, &variables) };
        let error = Payload::read(payload).1.unwrap().into_message(&context).unwrap_err();
        assert!(error.message.contains("`persist`"), "{error}");
    }

    #[test]
    fn bad_payloads_are_rejected_by_name() {
        let cases: [(&[u8], _, _); 18] = [
            (b"\xff\xfeH\0", Reason::InvalidEncoding, "UTF-16"),
            (b"{oops", Reason::InvalidJson, "not valid JSON"),
            (b"[1]", Reason::InvalidJson, "array"),
            (b"caf\xe9", Reason::InvalidEncoding, "0xE9"),
            (b"H\0i\0", Reason::InvalidEncoding, "UTF-16"),
            (br#"{"txt": "x"}"#, Reason::UnknownField, "did you mean `text`"),
            (br#"{"text": "x", "text": "y"}"#, Reason::InvalidJson, "twice"),
            (br#"{"text": "x", "color": "blurple"}"#, Reason::UnknownName, "blurple"),
            (br#"{"text": "x", "priority": 256}"#, Reason::OutOfRange, "0 to 255"),
            (br#"{"text": "x", "dwell": "1ms"}"#, Reason::OutOfRange, "100ms"),
            (br#"{"text": "x", "expires_at": "2030-01-31 18:00"}"#, Reason::InvalidValue, "ambiguous"),
            (br#"{"text": "x", "if": "1 +"}"#, Reason::InvalidValue, "if: "),
            (br#"{"text": "x", "plays": 0}"#, Reason::OutOfRange, "1 to 1000"),
            (br#"{"markup": "{{ 'x' * 99999999 }}"}"#, Reason::TooLarge, "repeated text"),
            (br#"{"text": "x", "markup": "y"}"#, Reason::InvalidValue, "only one"),
            (br#"{"image": "logo.png"}"#, Reason::InvalidImage, "base64"),
            (b"{}", Reason::MissingField, "needs `text`"),
            (&[b'x'; MAX_PAYLOAD + 1], Reason::TooLarge, "262144"),
        ];
        for (payload, reason, cause) in cases {
            let error = read(payload).unwrap_err();
            assert_eq!(error.reason, reason, "{error}");
            assert!(error.message.contains(cause), "{error}");
        }
    }

    #[test]
    fn id_is_echoed_as_spelled_whenever_the_json_parses() {
        let id = |payload: &str| Payload::read(payload.as_bytes()).0.map(|id| id.get().to_owned());
        assert_eq!(id(r#"{"id": 12345678901234567890123, "bad": 1}"#).unwrap(), "12345678901234567890123");
        assert_eq!(id(r#"{"id": "7"}"#).unwrap(), "\"7\"");
        assert_eq!(id(r#"{"id": "7""#), None);
        assert_eq!(id("{\"id\": 7}\0").unwrap(), "7");
        assert_eq!(id("[7]"), None);
    }
}
