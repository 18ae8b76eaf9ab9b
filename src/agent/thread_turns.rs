//! The lines share one thread, and take turns on it for all work that is not an alert's.
//!
//! Only one line has the turn, and only for a moment. Then the thread looks at its sockets and ports, so an alert
//! that has arrived meanwhile waits for one turn, however many lines have work.

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, OwnedMutexGuard};

/// The longest that the thread works before it looks at its sockets and ports, apart from the piece of work in hand.
pub const LONGEST_TURN: Duration = Duration::from_millis(1);

/// Holds how long the lines have worked since one last gave way, so that brief turns need not each do that.
#[derive(Clone, Default)]
pub struct ThreadTurns(Arc<Mutex<Duration>>);

/// One line's place in the queue for a turn. A line that has a place must keep asking, or it holds up the others.
pub struct Place {
    turns: ThreadTurns,
    waiting: Option<Pin<Box<dyn Future<Output = OwnedMutexGuard<Duration>> + Send>>>,
}

pub struct Turn {
    worked: OwnedMutexGuard<Duration>,
    began: Instant,
}

impl Place {
    pub fn new(turns: ThreadTurns) -> Self {
        Self { turns, waiting: None }
    }

    /// Cancelling this keeps the place.
    pub async fn next_turn(&mut self) -> Turn {
        let worked = self.waiting.get_or_insert_with(|| Box::pin(self.turns.0.clone().lock_owned())).await;
        self.waiting = None;
        Turn { worked, began: Instant::now() }
    }

    pub fn leave(&mut self) {
        self.waiting = None;
    }
}

impl Turn {
    pub fn is_over(&self) -> bool {
        *self.worked + self.began.elapsed() >= LONGEST_TURN
    }

    pub async fn end(mut self) {
        if self.is_over() {
            tokio::task::yield_now().await;
            *self.worked = Duration::ZERO;
        } else {
            *self.worked += self.began.elapsed();
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_line_that_is_woken_while_it_waits_keeps_its_place() {
        let turns = ThreadTurns::default();
        let [mut first, mut second, mut third] = [(); 3].map(|()| Place::new(turns.clone()));
        let turn = first.next_turn().await;
        let has_turn = |place: &mut Place| place.next_turn().now_or_never().is_some();
        assert_eq!([has_turn(&mut second), has_turn(&mut third), has_turn(&mut second)], [false; 3]);
        turn.end().await;
        assert_eq!([has_turn(&mut first), has_turn(&mut third), has_turn(&mut second)], [false, false, true]);
        third.leave();
        assert!(has_turn(&mut first));
    }
}
