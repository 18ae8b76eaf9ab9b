//! Every key of the format. One table feeds the loader's errors and the JSON Schema, and a test
//! holds the reference page to it.

#[derive(Clone, Copy)]
pub struct Key {
    pub name: &'static str,
    pub value: Takes,
    pub help: &'static str,
}

/// What a key takes.
#[derive(Clone, Copy)]
pub enum Takes {
    /// A name, a number, a duration or any other single value.
    Scalar,
    Flag,
    OneOf(&'static [&'static str]),
    Bytes,
    Parts,
    Section(&'static [&'static [Key]]),
    MapOf(&'static Takes),
    ListOf(&'static Takes),
    Either(&'static Takes, &'static Takes),
}

use Takes::{Bytes, Either, Flag, ListOf, MapOf, OneOf, Parts, Scalar, Section};

const fn key(name: &'static str, value: Takes, help: &'static str) -> Key {
    Key { name, value, help }
}

const NAMES: Takes = Either(&Scalar, &ListOf(&Scalar));

pub const PROFILE: &[Key] = &[
    key("version", Scalar, "The format of this file: 1."),
    key("description", Scalar, "Which signs it drives, in a line."),
    key("evidence", Scalar, "What it rests on: a manual, captured frames, or a real sign."),
    key("serial", Section(&[SERIAL]), "The line's defaults, which a sign may override."),
    key("addresses", Section(&[ADDRESSES]), "The addresses that its signs can have. Leave it out if they have none."),
    key("settings", MapOf(&Section(&[SETTING])), "Keys that each sign may give in fleet.yaml."),
    key("text", Section(&[TEXT]), "The sign's characters, and how text is laid out."),
    key("styles", MapOf(&MapOf(&Bytes)), "For each kind of style, the bytes that a `style` part sends for each name."),
    key("inline", MapOf(&MapOf(&Bytes)), "For each kind of style, the codes that go between the characters."),
    key("frame", Parts, "What every frame is wrapped in. `body` stands for what the operation sends."),
    key("replies", Section(&[PATTERNS, REPLIES]), "How the sign answers a frame."),
    key("refresh_interval", Scalar, "How often to resend what a power cut would erase, or `off`."),
    key("operations", Section(&[OPERATIONS]), "What to send, for each thing that the agent does."),
    key("examples", ListOf(&Section(&[EXAMPLE, MESSAGE])), "Inputs and their bytes, for `signfleet profile check`."),
];

pub const SERIAL: &[Key] =
    &[key("baud", Scalar, "By default 9600."), key("framing", Scalar, "As in 7E2. By default 8N1.")];

pub const ADDRESSES: &[Key] = &[
    key("from", Scalar, "The lowest address of one sign."),
    key("to", Scalar, "The highest address of one sign, up to 65535."),
    key("broadcast", Scalar, "The address that reaches every sign, and draws no reply."),
    key("default", Scalar, "The address of a sign that gives none."),
];

pub const SETTING: &[Key] = &[
    key("from", Scalar, "For a number, the lowest. By default 0."),
    key("to", Scalar, "For a number, the highest."),
    key("choices", MapOf(&Bytes), "For a choice, each name with its bytes."),
    key("max_length", Scalar, "For a text, the most bytes."),
    key("default", Scalar, "Without one, every sign must give the setting."),
    key("help", Scalar, "What it means, in a line."),
];

pub const TEXT: &[Key] = &[
    key("charset", Scalar, "As in ascii (the default), latin1, cp437, windows-1251, gbk or utf-8."),
    key("characters", MapOf(&Bytes), "Characters that the sign has at other codes."),
    key("forbidden", Bytes, "Further bytes that text must never hold."),
    key("uppercase", Flag, "The sign has capitals only."),
    key("line_break", Bytes, "What goes between two rows."),
    key("rows", Scalar, "The display's rows: a number, or the name of a setting."),
    key("columns", Scalar, "The characters in a row, at which text is wrapped: a number, or the name of a setting."),
    key("pad", Flag, "Fill every row with spaces."),
    key("max_length", Scalar, "The most bytes of text. By default 1024."),
    key("screen_time", Scalar, "How long each screen of a long text shows. By default 3s."),
    key("scrolling", Section(&[SCROLLING]), "For a sign that scrolls long text by itself."),
];

pub const SCROLLING: &[Key] = &[
    key("visible", Scalar, "How many characters show without scrolling."),
    key("character_time", Scalar, "How long the text takes to move by one character."),
];

pub const PATTERNS: &[Key] = &[
    key("success", Parts, "The reply that confirms a frame."),
    key("successes", ListOf(&Parts), "Several such replies."),
    key("refusal", Parts, "The reply that refuses a frame."),
    key("refusals", MapOf(&Parts), "Several such replies, each under its cause."),
];

pub const REPLIES: &[Key] = &[
    key("timeout", Scalar, "How long to wait, from the frame's last byte. By default 500ms."),
    key("optional", Flag, "Wait for replies only where a sign says `replies: true`."),
    key("may_equal_request", Flag, "A copy of the frame can be the sign's reply, and is not an adapter's echo."),
];

const AN_OPERATION: Takes = Either(&Parts, &Section(&[OPERATION, FRAME]));

pub const OPERATIONS: &[Key] = &[
    key("init", AN_OPERATION, "Sent before the first message, and whenever the sign may have been reset."),
    key("show", AN_OPERATION, "Shows a text."),
    key("clear", AN_OPERATION, "Blanks the display. Without it, `show` is sent with no text."),
    key("probe", AN_OPERATION, "Draws a reply and changes nothing."),
    key("brightness", AN_OPERATION, "Sets the brightness."),
    key("clock", AN_OPERATION, "Sets the sign's clock."),
];

pub const OPERATION: &[Key] = &[
    key("frames", ListOf(&Section(&[FRAME])), "Several frames, in order."),
    key("wears", Flag, "It writes to flash or EEPROM."),
    key("busy", Scalar, "How long this sign then gets nothing more, while others on its line may."),
];

pub const FRAME: &[Key] = &[
    key("send", Parts, "The frame's `body`, or the whole frame if the profile has no `frame`."),
    key("slots", MapOf(&Parts), "What goes in each `slot` of `frame`."),
    key("raw", Parts, "In place of `send`: a frame that is not wrapped in `frame`."),
    key("each_row", Flag, "Send the frame once for each row."),
    key("pause", Scalar, "How long the line stays silent afterwards."),
    key("replies", Either(&OneOf(&["none"]), &Section(&[PATTERNS])), "This frame's own replies, or `none`."),
];

pub const EXAMPLE: &[Key] = &[
    key("name", Scalar, "Where the bytes come from."),
    key("operation", OneOf(&["init", "show", "clear", "probe", "brightness", "clock"]), "By default show."),
    key("send", Parts, "A body of the example's own, to test `frame` with any command."),
    key("slots", MapOf(&Parts), "With `send`, what goes in each `slot` of `frame`."),
    key("address", Scalar, "The sign's address."),
    key("settings", MapOf(&Scalar), "The sign's settings."),
    key("replies", Flag, "As a sign's `replies` in fleet.yaml."),
    key("brightness", Scalar, "In percent, for `brightness`."),
    key("time", Scalar, "As in 2027-03-04 17:05:00, for `clock`."),
    key("bytes", Bytes, "All of the operation's frames, one after the other."),
    key("success", Bytes, "A reply that must confirm the last frame."),
    key("refusal", Bytes, "A reply that must refuse the last frame."),
    key("noise", Bytes, "Bytes that must not be taken for a reply."),
];

pub const MESSAGE: &[Key] = &[
    key("text", Scalar, "The message."),
    key("markup", Scalar, "The message, with tags."),
    key("color", Scalar, "As in a message."),
    key("font", Scalar, "As in a message."),
    key("effect", Scalar, "As in a message."),
    key("exit_effect", Scalar, "As in a message."),
    key("speed", Scalar, "As in a message."),
    key("align", Scalar, "As in a message."),
];

/// Each kind of part: the key that names it, and the further keys that it takes.
pub const PART_KINDS: &[(Key, &[&[Key]])] = &[
    (key("bytes", Bytes, "Fixed bytes."), &[]),
    (key("ascii", Scalar, "Fixed characters."), &[]),
    (key("parts", Parts, "Several parts as one."), &[]),
    (
        key("number", Scalar, "The address, a setting, the row, the brightness or a field of the clock."),
        &[NUMBER, BROADCAST],
    ),
    (key("length", NAMES, "The length of the parts with these names."), &[NUMBER, LENGTH, ON_WIRE]),
    (key("checksum", Either(&Scalar, &Section(&[CRC])), "sum8, sum16, xor, or a CRC."), &[NUMBER, CHECKSUM, ON_WIRE]),
    (key("row", Scalar, "The text of one row, from 1."), &[]),
    (key("style", Scalar, "The bytes that `styles` gives for this kind of style."), &[]),
    (key("setting", Scalar, "The bytes of a setting that is a choice or a text."), &[]),
    (key("slot", Scalar, "In `frame`: what each frame gives under this name in `slots`."), &[]),
    (key("echo", Scalar, "In a reply: the part of the request with this name."), &[]),
    (key("any", Either(&Scalar, &Section(&[COUNT])), "In a reply: this many bytes, of any value."), &[]),
    (key("one_of", ListOf(&Bytes), "In a reply: one of these."), &[]),
    (key("bits", Scalar, "In a reply: one byte with these bits, as in 0xxxxxx1."), &[]),
];

pub const ANY_PART: &[Key] = &[
    key("name", Scalar, "For `length`, `of` and `echo` to refer to."),
    key("repeat", Scalar, "Send the part this many times."),
    key("pad", Section(&[PAD]), "Fill the part up."),
    key("encode", OneOf(&["hex", "lower_hex", "words", "words_little"]), "Write each byte of the part as two."),
    key("escape", MapOf(&Bytes), "Bytes to replace in the part, last of all."),
];

pub const NUMBER: &[Key] = &[
    key("as", OneOf(&["binary", "decimal", "hex", "lower_hex", "bcd", "nibbles"]), "By default binary."),
    key("size", Scalar, "How many bytes or digits go on the wire."),
    key("order", OneOf(&["big", "little"]), "By default big: the most significant first."),
    key("base", Bytes, "For nibbles, the byte that stands for 0. By default 30."),
    key("table", MapOf(&Bytes), "In place of `as`: the bytes for the values up to each limit."),
    key("scale", Scalar, "Multiply by this, as in 0.31 or 4/100."),
    key("round", OneOf(&["nearest", "up", "down"]), "After `scale`. By default nearest."),
    key("modulo", Scalar, "Then keep the remainder of dividing by this."),
    key("offset", Scalar, "Then add this."),
];

const BROADCAST: &[Key] =
    &[key("broadcast", Bytes, "For the address: what to send in place of the broadcast address.")];
const LENGTH: &[Key] = &[key("unit", Scalar, "Count units of this many bytes, rounded up.")];
const ON_WIRE: &[Key] = &[key("on_wire", Flag, "Take the bytes as they are after `encode` and `escape`.")];

const CHECKSUM: &[Key] = &[
    key("of", NAMES, "The parts that it covers. By default everything before it."),
    key("seed", Scalar, "In hexadecimal, what a sum or XOR starts from."),
    key("negate", Flag, "Send the two's complement."),
    key("invert", Flag, "Send the one's complement."),
];

pub const CRC: &[Key] = &[
    key("width", Scalar, "In bits, up to 32."),
    key("poly", Scalar, "In hexadecimal, not reflected."),
    key("init", Scalar, "In hexadecimal. By default 0."),
    key("refin", Flag, "Each byte is read from its lowest bit."),
    key("refout", Flag, "The result is reflected. By default as `refin`."),
    key("xorout", Scalar, "In hexadecimal. By default 0."),
];

pub const PAD: &[Key] = &[
    key("with", Bytes, "The byte to fill with. By default 20, a space."),
    key("to", Scalar, "Exactly this many bytes: a number, or the name of a setting."),
    key("at_least", Scalar, "This many bytes or more: a number, or the name of a setting."),
    key("multiple", Scalar, "A multiple of this many bytes."),
    key("side", OneOf(&["right", "left"]), "Where the filling goes. By default right."),
];

pub const COUNT: &[Key] =
    &[key("from", Scalar, "The fewest bytes. By default 0."), key("to", Scalar, "The most bytes.")];
