//! `signfleet profile try`.

use clap::Args;

use crate::cli::direct::{self, Exchanged};
use crate::cli::line_options::LineOptions;
use crate::cli::{Outcome, output};
use crate::content::{Content, Context, MessageSpec, Values};
use crate::contract::Delivery;
use crate::input::{Node, Span};
use crate::inventory::Port;
use crate::line::Outcome as Answer;
use crate::protocol::profile::{EncodedFrame, Encoder, LabelledBytes, spell};
use crate::protocol::{Expect, Warnings};
use crate::registry::VOCABULARY;
use crate::transport;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    /// The profile's file, or the name of a bundled profile
    file: String,
    /// The message
    text: String,
    /// The sign's port, as in fleet.yaml
    #[arg(long)]
    port: Port,
    #[command(flatten)]
    line: LineOptions,
    /// Read tags such as [green] in the text
    #[arg(long)]
    markup: bool,
    /// How long to wait for each reply [default: the profile's]
    #[arg(long, value_name = "DURATION")]
    timeout: Option<Span>,
}

fn content(options: &Options) -> Result<Content, String> {
    let key = if options.markup { "markup" } else { "text" };
    let variables = Values::new();
    let message = Node::from_json(&serde_json::json!({key: options.text}).to_string())
        .and_then(|node| node.read::<MessageSpec>()?.resolve(&Context::of_request(&VOCABULARY, &variables)));
    message.map(|message| message.content).map_err(|error| error.to_string())
}

pub async fn run(options: Options) -> Outcome {
    let (choice, _) = super::find(&options.file)?;
    let signs = options.line.signs(&choice, &options.port.to_string(), None)?;
    let [sign] = &signs[..] else { return Err("--address: give one address".to_owned()) };
    let mut warnings = Warnings::default();
    let content = content(&options)?;
    let frames = Encoder::of(&sign.config.setup).and_then(|encoder| encoder.first_frames(&content, &mut warnings));
    let frames = frames.map_err(|error| error.to_string())?;
    for warning in warnings.into_vec() {
        output::print(format!("warning: {}", output::printable(&warning)))?;
    }
    let timeout = options.timeout.map_or(sign.config.reply_timeout, |Span(timeout)| timeout);
    let mut connection = transport::open(&sign.wiring).await?;
    let mut verdict = "";
    for encoded in &frames {
        output::print(format!("sent {}: {}", encoded.operation.label(), spell(&encoded.frame.bytes)))?;
        print_parts(&encoded.parts)?;
        let exchanged = direct::exchange(sign, &mut connection, vec![encoded.frame.clone()], timeout).await?;
        print_received(encoded, &exchanged)?;
        verdict = match exchanged.outcome {
            Answer::Delivered { delivery: Delivery::Confirmed, .. } => "confirmed",
            Answer::Delivered { .. } if encoded.frame.expect == Expect::Nothing => {
                "sent: no reply is expected, so look at the sign"
            }
            Answer::Delivered { .. } => "sent: the sign did not refuse it, so look at the sign",
            Answer::Refused { cause, .. } => return Err(format!("refused: {cause}")),
            _ if exchanged.received.is_empty() => {
                return Err("no reply; check the wiring, --baud, --framing, the address and the checksum".to_owned());
            }
            _ => return Err("no reply: what was received fits none of the profile's `replies`".to_owned()),
        };
    }
    output::print(verdict)
}

fn print_received(request: &EncodedFrame, exchanged: &Exchanged) -> Outcome {
    let received = &exchanged.received;
    if received.is_empty() {
        return Ok(());
    }
    output::print(format!("received: {}", spell(received)))?;
    let reply: &[u8] = match &exchanged.outcome {
        Answer::Delivered { reply, .. } | Answer::Refused { reply, .. } => reply,
        _ => &[],
    };
    let reply_start = (0..received.len()).rfind(|start| !reply.is_empty() && received[*start..].starts_with(reply));
    let before = &received[..reply_start.unwrap_or(received.len())];
    let echo_length = if before.starts_with(&request.frame.bytes) { request.frame.bytes.len() } else { 0 };
    let (echo, noise) = before.split_at(echo_length);
    let mut parts = Vec::new();
    for (label, bytes) in [("echo", echo), ("noise", noise)].into_iter().filter(|(_, bytes)| !bytes.is_empty()) {
        parts.push(LabelledBytes { label: label.to_owned(), bytes: bytes.to_vec(), line: None });
    }
    if let Some(replies) = &request.frame.replies {
        parts.extend(replies.describe(reply));
    }
    print_parts(&parts)
}

/// Each part's name, its bytes, and those bytes as characters.
fn print_parts(parts: &[LabelledBytes]) -> Outcome {
    const BYTES_PER_LINE: usize = 16;
    let label = |part: &LabelledBytes| if part.label.is_empty() { "bytes".to_owned() } else { part.label.clone() };
    let label_width = parts.iter().map(|part| label(part).len()).max().unwrap_or(0);
    let hex_width = parts.iter().map(|part| 3 * part.bytes.len().min(BYTES_PER_LINE)).max().unwrap_or(0);
    for part in parts {
        let mut label = label(part);
        for bytes in part.bytes.chunks(BYTES_PER_LINE) {
            let printable = |byte: &u8| if (b' '..=b'~').contains(byte) { char::from(*byte) } else { '.' };
            let characters: String = bytes.iter().map(printable).collect();
            output::print(format!("  {label:label_width$}  {:hex_width$} {characters}", spell(bytes)).trim_end())?;
            label.clear();
        }
    }
    Ok(())
}
