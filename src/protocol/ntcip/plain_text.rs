//! Reads the words out of a MULTI string that somebody else has written.

/// In characters.
const LONGEST: usize = 1024;

/// Any bytes give a text, in which the only control character is the line break. Pages are parted by ` | `.
pub fn plain_text(multi: &[u8]) -> String {
    let mut text = String::new();
    let mut rest = multi;
    while !rest.is_empty() {
        let length = match rest {
            [b'[', b'[', ..] | [b']', b']', ..] => {
                text.push(rest[0].into());
                2
            }
            [b'[', after @ ..] => {
                let tag = after.split(|byte| *byte == b']').next().unwrap_or_default();
                text += &words_of_tag(tag);
                rest.len().min(tag.len() + 2)
            }
            _ => {
                text.push(printable(rest[0].into()));
                1
            }
        };
        rest = &rest[length..];
    }
    text.trim().chars().take(LONGEST).collect()
}

fn printable(character: char) -> char {
    if character.is_control() { '?' } else { character }
}

fn words_of_tag(tag: &[u8]) -> String {
    let tag: String = tag.iter().map(|byte| printable((*byte).into())).collect();
    let name_length = tag.find(|character: char| !character.is_ascii_alphabetic()).unwrap_or(tag.len());
    let (name, parameters) = (tag[..name_length].to_ascii_lowercase(), &tag[name_length..]);
    match (name.as_str(), parameters.split(',').next().unwrap_or_default()) {
        ("nl", _) => "\n".to_owned(),
        ("np", _) => " | ".to_owned(),
        ("tr", _) => " ".to_owned(),
        ("g", _) => "[image]".to_owned(),
        ("f", "1" | "2" | "12" | "13") => "[time]".to_owned(),
        ("f", "3" | "4") => "[temperature]".to_owned(),
        ("f", "5" | "6") => "[speed]".to_owned(),
        ("f", _) => "[date]".to_owned(),
        // The digits of `[hcx]` may begin with a letter.
        _ if name.starts_with("hc") => {
            u8::from_str_radix(&tag[2..], 16).map_or('?', |code| printable(code.into())).to_string()
        }
        // Moving text is inside its tag, after three parameters.
        _ if name.starts_with("mv") => parameters.splitn(4, ',').nth(3).unwrap_or_default().to_owned(),
        _ => String::new(),
    }
}
