//! What a protocol makes of the bytes that come back from a sign.

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ParsedReply {
    /// The last `length` bytes are this frame's own, favourable reply.
    Accepted {
        length: usize,
        warning: Option<String>,
    },
    /// The last `length` bytes report an error. With no frame in flight it is a `device_error` event.
    Refused {
        length: usize,
        cause: String,
    },
    Key(char),
    /// The bytes so far are no reply, and are discarded.
    Noise,
}
