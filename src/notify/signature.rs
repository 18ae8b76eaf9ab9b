//! Signs a webhook as Standard Webhooks says.

use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// `timestamp` is that of this attempt, in seconds, since a receiver refuses one that is minutes old.
pub fn headers(key: &[u8], id: &str, timestamp: i64, body: &str) -> [(&'static str, String); 3] {
    let mut mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.update(format!("{id}.{timestamp}.{body}").as_bytes());
    let signature = format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()));
    [("webhook-id", id.to_owned()), ("webhook-timestamp", timestamp.to_string()), ("webhook-signature", signature)]
}

#[cfg(test)]
mod tests {
    /// The expected value was made by the Python package standardwebhooks.
    #[test]
    fn the_signature_is_that_of_the_reference_library() {
        let [_, _, (_, signature)] = super::headers(b"a key for the test", "msg_1", 1_798_761_600, "{\"a\":\"é\"}");
        assert_eq!(signature, "v1,dViZJF9upVFoFzJenG081LMcK0Vb0ztKb+Hm+DrRl4U=");
    }
}
