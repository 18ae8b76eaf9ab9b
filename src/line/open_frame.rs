//! A frame that is sent a byte at a time can be left open by a crash or a lost line, and the sign then takes
//! whatever follows as part of it. So the bytes that close it are stored before it starts.

use super::context::LineContext;
use super::records::Records;
use crate::protocol::Frame;

/// The key of the line's record.
const KEY: &str = "unfinished";

pub struct OpenFrame {
    /// What must be sent before anything else, since a frame may be open now.
    closing_bytes: Vec<u8>,
    /// What the store has been given.
    stored: Vec<u8>,
    /// That is on disk once the store has passed this barrier.
    barrier: u64,
}

/// The byte that ends the step's paced frame early, if it has such a frame.
pub fn closing_byte(frames: &[Frame]) -> Option<u8> {
    frames.iter().find_map(|frame| frame.pacing.as_ref()).map(|pacing| pacing.close)
}

impl OpenFrame {
    pub fn restore(records: &Records) -> Self {
        let stored = records.get(KEY).and_then(|digits| hex::decode(&**digits).ok()).unwrap_or_default();
        Self { closing_bytes: stored.clone(), stored, barrier: 0 }
    }

    pub fn closing_bytes(&self) -> &[u8] {
        &self.closing_bytes
    }

    /// Returns whether a frame that ends with `close` may start. If not, it may once the store has caught up.
    pub fn prepare(&mut self, close: u8, context: &mut LineContext) -> bool {
        if self.store(vec![close], context) {
            self.barrier = context.request_barrier();
        }
        context.has_passed(self.barrier)
    }

    /// Records what is open now, which is nothing if `bytes` is empty.
    pub fn set_closing_bytes(&mut self, bytes: Vec<u8>, context: &mut LineContext) {
        self.closing_bytes = bytes.clone();
        self.store(bytes, context);
    }

    /// Returns whether that was a change.
    fn store(&mut self, bytes: Vec<u8>, context: &mut LineContext) -> bool {
        let is_change = self.stored != bytes;
        if is_change {
            context.save(None, KEY, (!bytes.is_empty()).then(|| hex::encode(&bytes).into()));
            self.stored = bytes;
        }
        is_change
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_may_start_only_once_its_closing_byte_is_on_disk() {
        let (mut open, mut context) = (OpenFrame::restore(&Records::new()), LineContext::for_tests());
        assert_eq!([open.prepare(0x10, &mut context), open.prepare(0x10, &mut context)], [false; 2]);
        assert_eq!((context.take_outputs().len(), open.closing_bytes()), (2, &[][..]));
        context.barrier_passed(1);
        assert!(open.prepare(0x10, &mut context));
        assert_eq!(OpenFrame::restore(&[(KEY.to_owned(), "10".into())].into()).closing_bytes(), [0x10]);
    }
}
